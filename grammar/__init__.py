"""The Lark grammar of the .nsco language."""
