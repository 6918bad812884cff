"""The localisations of Zeiss' ELYRA: a table, then a zero byte, then the microscope's settings."""

from .._delimited import DelimitedTable
from .._file import Text
from .._request import Request


def recognises(text: Text) -> bool:
    return text.opening.startswith("Index\tFirst Frame\t")


def read(text: Text, request: Request) -> list[DelimitedTable]:
    return [DelimitedTable(Text(text.whole().partition("\0")[0].encode(), "utf-8"), request, "\t")]
