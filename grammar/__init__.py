"""The grammar of the .nsco language: for Lark, for Pygments, and for TextMate and VS Code."""
