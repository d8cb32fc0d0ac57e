"""The Language Server Protocol, over standard input and output."""

from __future__ import annotations

import asyncio
import contextlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from nscolang import __version__
from nscolang.diagnostics import Diagnostic, Span
from nscolang.editing.document import Document

_PAUSE = 0.15
"""Seconds without a change before a text is checked, so that quick typing queues no work."""


class Server(LanguageServer):
    def __init__(self) -> None:
        # Whole texts, since pygls applies a partial change by Python's idea of a line, and
        # that ends at a form feed too.
        super().__init__("nscoc", __version__, types.TextDocumentSyncKind.Full)
        self.documents: dict[str, Document] = {}
        self.was_shut_down = False

    def offset(self, document: Document, position: types.Position) -> int:
        lines = document.source.text.split("\n")
        offset = sum(len(line) + 1 for line in lines[: position.line])
        units = 0
        for character in lines[position.line] if position.line < len(lines) else "":
            units += self.workspace.position_codec.client_num_units(character)
            if units > position.character:
                break
            offset += 1
        return offset

    def range(self, span: Span | None) -> types.Range:
        if span is None:
            return types.Range(types.Position(0, 0), types.Position(0, 0))
        text = span.source.text
        return types.Range(self._position(text[: span.start]), self._position(text[: span.end]))

    def _position(self, before: str) -> types.Position:
        units = self.workspace.position_codec.client_num_units(before.rpartition("\n")[2])
        return types.Position(before.count("\n"), units)

    def publish(self, uri: str, found: tuple[Diagnostic, ...], version: int | None = None) -> None:
        diagnostics = [
            types.Diagnostic(
                range=self.range(diagnostic.span),
                message="\nhint: ".join(filter(None, (diagnostic.message, diagnostic.hint))),
                severity=types.DiagnosticSeverity[diagnostic.severity.title()],
                source="nscoc",
            )
            for diagnostic in found
        ]
        self.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri=uri, diagnostics=diagnostics, version=version)
        )


def _changed(ls: Server, params: types.DidChangeTextDocumentParams) -> None:
    uri = params.text_document.uri
    opened = ls.workspace.get_text_document(uri)
    path = to_fs_path(uri) if uri.startswith("file:") else None
    folder = Path(path).parent if path else Path(ls.workspace.root_path or ".")
    document = ls.documents[uri] = Document(opened.source, folder)
    asyncio.get_running_loop().call_later(_PAUSE, _check, ls, uri, document, opened.version)


def _check(ls: Server, uri: str, document: Document, version: int | None) -> None:
    if ls.documents.get(uri) is not document or ls.was_shut_down:
        return
    try:
        found = document.diagnostics()
    except Exception as fault:
        traceback.print_exc()
        hint = "this is a fault in nscolang; the server's log shows where"
        found = (Diagnostic(f"internal failure: {type(fault).__name__}: {fault}", hint=hint),)
    ls.publish(uri, found, version)


def _closed(ls: Server, params: types.DidCloseTextDocumentParams) -> None:
    ls.documents.pop(params.text_document.uri, None)
    ls.publish(params.text_document.uri, ())


@contextlib.contextmanager
def _logging_faults() -> Iterator[None]:
    """An error in reply would put up a message at each move of the mouse."""
    try:
        yield
    except Exception:
        traceback.print_exc()


def _hover(ls: Server, params: types.HoverParams) -> types.Hover | None:
    with _logging_faults():
        document = ls.documents.get(params.text_document.uri)
        if document and (found := document.hover(ls.offset(document, params.position))):
            span, text = found
            content = types.MarkupContent(types.MarkupKind.PlainText, text)
            return types.Hover(content, ls.range(span))
    return None


def _definition(ls: Server, params: types.DefinitionParams) -> types.Location | None:
    with _logging_faults():
        document = ls.documents.get(params.text_document.uri)
        if document and (span := document.definition(ls.offset(document, params.position))):
            return types.Location(params.text_document.uri, ls.range(span))
    return None


def _shut_down(ls: Server, params: None) -> None:
    ls.was_shut_down = True


def serve() -> int:
    """Answer until the editor leaves. As the protocol asks, 1 means that it gave no notice."""
    server = Server()
    for method, handler in (
        (types.TEXT_DOCUMENT_DID_OPEN, _changed),
        (types.TEXT_DOCUMENT_DID_CHANGE, _changed),
        # A table that the model reads may have changed.
        (types.TEXT_DOCUMENT_DID_SAVE, _changed),
        (types.TEXT_DOCUMENT_DID_CLOSE, _closed),
        (types.TEXT_DOCUMENT_HOVER, _hover),
        (types.TEXT_DOCUMENT_DEFINITION, _definition),
        (types.SHUTDOWN, _shut_down),
    ):
        server.feature(method)(handler)
    # pygls closes its channel, so it gets a copy; and a stray `print` must not get into it.
    with open(os.dup(sys.stdout.fileno()), "wb") as channel, contextlib.redirect_stdout(sys.stderr):
        server.start_io(sys.stdin.buffer, channel)
    return 0 if server.was_shut_down else 1
