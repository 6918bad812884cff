"""JSON: GeoJSON, Slicer's markups, a list of objects, or an object of lists."""

import json
import re
from typing import Any

import numpy as np

from .._file import FileFault, Text, parsing
from .._request import Request
from .._table import ArrayTable, as_column
from . import _records, geojson, slicer
from ._arrays import as_tables


def recognises(text: Text) -> bool:
    return bool(re.match(r'(?:\[\s*)?\{\s*"', text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    document = load(text)
    for dialect in geojson, slicer:
        if dialect.recognises(document):
            with parsing(dialect.KIND):
                return dialect.read(document)
    lists = document if isinstance(document, dict) else {"": document}
    tables, arrays = [], {}
    for name, items in lists.items():
        if isinstance(items, list) and items:
            if all(isinstance(item, dict) for item in items):
                columns = _records.columns(items)
                tables.append(ArrayTable(list(columns), list(map(as_column, columns.values())), name))
            elif all(isinstance(item, list) for item in items):
                with parsing("JSON file"):
                    arrays[name] = np.array(items, float)
            else:
                arrays[name] = as_column(items)
    try:
        return tables + (as_tables(arrays) if arrays or not tables else [])
    except FileFault:
        if tables:
            return tables
        raise FileFault("this is JSON, but neither GeoJSON, Slicer's markups nor a list of points.") from None


def load(text: Text) -> Any:
    """The document; or, if there is one to a line, the list of them."""
    content, documents, at = text.whole().rstrip(), [], 0
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    with parsing("JSON file"):
        while at < len(content):
            try:
                document, at = decoder.raw_decode(content, gap.match(content, at).end())  # type: ignore[union-attr]
            except json.JSONDecodeError as error:
                raise FileFault(
                    f"this is not valid JSON: {error.msg.lower().removesuffix(' at')}.", error.lineno
                ) from None
            documents.append(document)
    return documents[0] if len(documents) == 1 else documents
