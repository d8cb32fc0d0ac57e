"""Highlighting against the parser, and the language server through its protocol."""

import json
import queue
import re
import subprocess
import sys
import threading
from importlib import resources
from pathlib import Path

import pytest
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Error, Keyword, Name

from nscolang.cli.run import run
from nscolang.semantics.builtins import BUILTINS
from nscolang.syntax.lines import STATEMENT_WORDS

MODELS = sorted((Path(__file__).parent.parent / "models").rglob("*.nsco"))
GRAMMAR = resources.files("nsco_grammar")
TEXTMATE = json.loads((GRAMMAR / "nsco.tmLanguage.json").read_text("utf-8"))
RULES = [(re.compile(rule["match"]), rule) for rule in TEXTMATE["patterns"]]


def textmate(text):
    """Scopes by TextMate's rule: the leftmost match wins, then the first pattern."""
    for line in text.split("\n"):
        at = 0
        while found := [(m, rule) for pattern, rule in RULES if (m := pattern.search(line, at))]:
            match, rule = min(found, key=lambda pair: pair[0].start())
            assert not line[at : match.start()].strip(), line
            yield rule.get("name") or rule["captures"]["1"]["name"], match[match.re.groups]
            at = match.end()
        assert not line[at:].strip(), line


def textmate_keywords(text):
    scopes = ("keyword.control", "keyword.other", "storage")
    return " ".join(word for scope, word in textmate(text) if scope.startswith(scopes)).split()


def pygments(text):
    return list(get_lexer_by_name("nsco", stripnl=False).get_tokens(text))


def pygments_keywords(text):
    return " ".join(word for kind, word in pygments(text) if kind is Keyword).split()


def test_gallery_is_lexed_whole_and_alike_by_both():
    for model in MODELS:
        text = model.read_text("utf-8")
        tokens = pygments(text)
        assert "".join(word for _, word in tokens) == text
        assert Error not in dict(tokens), model
        assert textmate_keywords(text) == pygments_keywords(text), model


@pytest.mark.parametrize("keywords", [pygments_keywords, textmate_keywords])
@pytest.mark.parametrize(
    "text, expected",
    [
        ("param time[n]", "param"),
        ("time t in [0, 1]; state state", "time in state"),
        ("time[1] + count <= set", ""),
        ("time in {1, 2}", "in"),
        ("var start, integer  integer  start start", "var integer start"),
        ("minimize first + over # var x", "minimize"),
        ("count all", "count all"),
        ("count by by", "count by"),
        ("expect all(x > on) within within", "expect within"),
        ("z == boundary on boundary", "on boundary"),
        ("solve with de(every = 1)", "solve with"),
        ('let s = "var x"', "let"),
        ("var time +", "var"),
    ],
)
def test_a_word_is_a_keyword_by_its_place(keywords, text, expected):
    assert keywords(text) == expected.split()


def test_word_lists_are_the_compilers():
    def listed(*scopes):
        rules = (rule for _, rule in RULES if any(scope in json.dumps(rule) for scope in scopes))
        patterns = (re.sub(r"\\\w", " ", rule["match"]) for rule in rules)
        return {word for pattern in patterns for word in re.findall(r"[a-zπ][a-z_\d]*", pattern)}

    lark = (GRAMMAR / "nsco.lark").read_text("utf-8")
    declared = " ".join(re.findall("^%declare (.*)", lark, re.M)).lower().split()
    words = {*declared, *re.findall('"([a-z]+)"', lark), "subject", "to", "s", "t"}
    assert listed("keyword.control", "keyword.other", "storage.") == words
    assert listed("support.", "constant.language") == set(BUILTINS)
    for word in STATEMENT_WORDS:
        assert pygments_keywords(f"{word} x") == textmate_keywords(f"{word} x") == [word]
    for word in BUILTINS:
        assert pygments(f"{word}(x)")[0][0] in (Name.Builtin, Name.Constant)


def test_lexer_is_found_by_file_name_and_marks_strays():
    tokens = list(get_lexer_for_filename("a.nsco").get_tokens("param e = 1\ne ? pi"))
    assert (Error, "?") in tokens
    assert (Name.Constant, "e") not in tokens


def test_extension_names_files_that_exist():
    parts = json.loads((GRAMMAR / "package.json").read_text("utf-8"))["contributes"]
    (grammar,), (language,) = parts["grammars"], parts["languages"]
    assert json.loads((GRAMMAR / grammar["path"]).read_bytes())["scopeName"] == grammar["scopeName"]
    assert json.loads((GRAMMAR / language["configuration"]).read_bytes())["comments"]


class Editor:
    """The client's side of the protocol, for one document."""

    def __init__(self, folder, prelude="", capabilities=None):
        code = f"{prelude}\nfrom nscolang.cli import main; main()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", code, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.folder, self.inbox, self.version = folder, queue.Queue(), 0
        self.document = {"uri": (folder / "model.nsco").as_uri()}
        threading.Thread(target=self._listen, daemon=True).start()
        self.server = self.ask("initialize", processId=None, capabilities=capabilities or {})
        self.tell("initialized")
        opened = self.document | {"languageId": "nsco", "version": 0, "text": ""}
        self.tell("textDocument/didOpen", textDocument=opened)
        assert self.diagnostics() == []

    def _listen(self):
        while header := self.process.stdout.readline():
            while self.process.stdout.readline().strip():
                pass
            self.inbox.put(json.loads(self.process.stdout.read(int(header.split(b":")[1]))))

    def _send(self, method, params, **more):
        more |= {} if method in ("shutdown", "exit") else {"params": params}
        body = json.dumps({"jsonrpc": "2.0", "method": method, **more}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def tell(self, method, **params):
        self._send(method, params)

    def ask(self, method, **params):
        self._send(method, params, id=1)
        while "id" not in (message := self.inbox.get(timeout=60)):
            pass
        return message["result"]

    def diagnostics(self):
        while True:
            params = self.inbox.get(timeout=60)["params"]
            if "diagnostics" in params and params.get("version") in (self.version, None):
                return params["diagnostics"]

    def write(self, text):
        self.version += 1
        document = self.document | {"version": self.version}
        self.tell("textDocument/didChange", textDocument=document, contentChanges=[{"text": text}])

    def at_cursor(self, method, text):
        """`|` marks the cursor, and `$` is left out too."""
        self.write(re.sub("[|$]", "", text))
        position = place(text.replace("$", ""), "|")
        return self.ask(f"textDocument/{method}", textDocument=self.document, position=position)

    def __enter__(self):
        return self

    def __exit__(self, *fault):
        try:
            self.ask("shutdown")
            self.tell("exit")
            assert self.process.wait(60) == 0
        finally:
            self.process.kill()


def place(text, mark):
    lines = re.split("\r\n|\r|\n", text[: text.index(mark)])
    return {"line": len(lines) - 1, "character": len(lines[-1].encode("utf-16-le")) // 2}


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    with Editor(tmp_path_factory.mktemp("my مدل")) as editor:
        yield editor


def test_errors_come_and_go_as_the_text_changes(editor):
    text = "\ufeffvar 𝑥, هزینه; 𝑥 >= oops # \f\u2028\r\n\r\nminimize 𝑥 + هزینها\r\n"
    editor.write(text)
    first, second = editor.diagnostics()
    assert first["range"]["start"] == place(text, "oops")
    assert second["range"] == {
        "start": {"line": 2, "character": 14},
        "end": {"line": 2, "character": 20},
    }
    assert second["severity"] == 1
    assert "hint: did you mean `هزینه`?" in second["message"]
    editor.write("var x, y\nminimize x^2")
    (warning,) = editor.diagnostics()
    assert (warning["severity"], warning["range"]["start"]["character"]) == (2, 7)
    editor.write("var x\nminimize x^2\nsolve with ipop")
    assert "ipopt" in editor.diagnostics()[0]["message"]
    editor.write("param n\nextern f\nvar x[n] in [0, 1]\nminimize f(x)")
    assert editor.diagnostics() == []


def test_tables_are_found_beside_the_document_and_read_again_on_saving(editor):
    text = 'param |c[n] = csv("costs.csv", "c")\nvar x[n] >= 0\nminimize c @ x'
    editor.write(text.replace("|", ""))
    assert "costs.csv" in editor.diagnostics()[0]["message"]
    (editor.folder / "costs.csv").write_text("c\n1\n2\n3\n")
    editor.tell("textDocument/didSave", textDocument=editor.document)
    assert editor.diagnostics() == []
    assert editor.at_cursor("hover", text)["contents"]["value"] == "param c: a vector of 3"


@pytest.mark.parametrize(
    "text, expected",
    [
        ("var x[2, 3]\nlet y = x.T\nminimize sum(|y) + oops\nvar (", "let y: a 3×2 matrix"),
        ('set S = {"a", "b"}\nvar x|[S, 3]', "var x: a 2×3 matrix, over S × 3"),
        ('set |S = {"<b>", "*"}', 'set S: a set of 2, {"<b>", "*"}'),
        ("set |S = 1..9", "set S: a set of 9, {1, 2, 3, 4, 5, 6, …}"),
        ("param n = 4\nvar x[|n]", "param n: a scalar, equal to 4"),
        ("param A[m, n]\nvar x[n]\n|A @ x <= 1", "param A: a matrix, over m × n"),
        ("param A[m, n]\nvar x[n]\nA @ |x <= 1", "var x: a vector, over n"),
        ("param A[m, n]\nvar x[|n]", "param n: a scalar, a size of A"),
        ("time t in [0, 1]\nstate x[2]\n|x' == -x", "state x: a vector of 2, at each t"),
        ("time |t in [0, 1]", "time t: the time axis, in [0, 1]"),
        ("var x[3]\nx[|i] >= 0 for i in 1..3", "i: an index over 1..3"),
        ("let f(a, b) = |a * b", "a: a parameter of f(a, b)"),
        ("var x[3]\n|cap: x <= 1", "cap: a constraint, whose dual is a vector of 3"),
        ("let x = [1, 2]\nreport x = sum(x)\nexpect |x == 1", "report x: a scalar"),
        ("let y = no|rm([1, 2])", "norm(x, p): a built-in function"),
        ("let y = |sum([1])\nparam sum = 2", "sum(e for i in S): a built-in function"),
        ("var x binary\ncount all\nexpect |counts == 2", "counts: the result of `count`"),
        ("var x # |x", None),
        ("minimize |nothing", None),
        ("param seed = 1\nsolve with de(|seed = 1)", None),
    ],
)
def test_hover(editor, text, expected):
    found = editor.at_cursor("hover", text)
    assert (found and found["contents"]["value"]) == expected


@pytest.mark.parametrize(
    "text",
    [
        "var 𝑥, $𝑦\r\n# 😀\r\nminimize 𝑥 + 𝑥 + |𝑦",
        "param i = 1\nlet a = sum(|i for $i in 1..3)",
        "param $i = 1\nlet a = sum(i for i in 1..3) + |i",
        "param $i = 1\nlet a = sum(i for i in 1..|i)",
        "let a = sum(sum(|i for $i in 1..i) for i in 1..3)",
        "let a = sum(sum(i for i in 1..|i) for $i in 1..3)",
        "let a = [i for $i in 1..3, j in 1..3 if j > |i]",
        "x[|j] >= 0 for (i, $j) in E",
        "param a = 1\nlet f($a) = 2 * (|a + 1)",
        "let $f(a) = a\nminimize |f(1)",
        "param w[$i in 1..3] = |i^2",
        "var x[i in 1..2] >= i, y[$i in 1..3] <= |i",
        "param A[m, $n]\nparam b[|n]",
        "var cap\n$cap: cap <= 1\nreport p = dual(|cap)",
        "var $x\nreport x = 2 * |x",
        "var $x[3\nminimize |x",
        "minimize |x\nvar $x",
    ],
)
def test_definition(editor, text):
    found = editor.at_cursor("definition", text)
    assert found["uri"] == editor.document["uri"]
    assert found["range"]["start"] == place(text.replace("|", ""), "$")


def test_places_outside_any_text_have_no_answer(editor):
    editor.write("var x")
    for document, line in ((editor.document, 7), ({"uri": "untitled:other"}, 0)):
        position = {"line": line, "character": 4}
        assert editor.ask("textDocument/hover", textDocument=document, position=position) is None


FAULTY = """
from nscolang.semantics import elaborate
def fail(frame, statement):
    print("noise")
    raise KeyError("boom")
elaborate._STATEMENTS["let"] = fail
"""


def test_server_outlives_a_fault_and_counts_in_the_units_agreed(tmp_path):
    with Editor(tmp_path, FAULTY, {"general": {"positionEncodings": ["utf-8"]}}) as editor:
        assert editor.server["capabilities"]["positionEncoding"] == "utf-8"
        editor.write("let a = 1")
        assert "internal failure: KeyError" in editor.diagnostics()[0]["message"]
        assert editor.at_cursor("hover", "let |a = 1") is None
        editor.write("var é; é >= b")
        assert editor.diagnostics()[0]["range"]["start"]["character"] == 14
        editor.tell("textDocument/didClose", textDocument=editor.document)
        assert editor.diagnostics() == []


def test_missing_pygls_gives_the_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygls.lsp.server", None)
    assert run(["lsp"]) == 2
    assert "pip install 'pygls>=2'" in capsys.readouterr().err
