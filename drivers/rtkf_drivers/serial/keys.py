"""The keys of the serial source and output, and those that the UDP source shares."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from rtkf.driver import Settings
from rtkf_drivers.levels import LevelSettings, as_list

SampleType: TypeAlias = Literal[
    "int8", "uint8", "int16", "uint16", "int24", "uint24", "int32", "uint32", "float32", "float64"
]
PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")
_NUMBER_KEYS = ("sample_type", "byte_order")
_FRAME_KEYS = (*_NUMBER_KEYS, "sync", "size_bytes", "counter_bytes", "checksum", "trailer")
_CLOCK_KEYS = ("counter", "timestamp", "timestamp_unit", "wrap")
_DIALECT_KEYS = ("terminator", "hexadecimal", "decimal_comma", "monitor_prefix")
_COMMAND_KEYS = ("start_command", "poll_command", "stop_command")


def _expecting(what: str) -> WrapValidator:
    """One message for a key that takes either of two types, in place of one for each."""

    def check(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            if not isinstance(value, bool):
                return handler(value)
        except ValueError:
            pass
        raise ValueError(f"should be {what}, not {value!r}.")

    return WrapValidator(check)


def _hexadecimal(text: str) -> str:
    if not re.fullmatch(r"(?: *[0-9A-Fa-f]{2})+ *", text):
        raise ValueError(f'should be bytes in hexadecimal, such as "AA BB", not {text!r}.')
    return text


def _bytes(text: str) -> str:
    if re.search(r"\\[rnx]", text):
        raise ValueError(f'{text} has a backslash. Write it in double quotes, as in "GO\\r\\n" or "\\u0002".')
    if max(map(ord, text), default=0) > 255:
        raise ValueError(f"each character stands for one byte, from \\u0000 to \\u00FF, unlike in {text!r}.")
    return text


def _ends_text(text: str) -> str:
    if not text.isascii() or re.search(r"[\d.+-]", text):
        raise ValueError(f"should be one ASCII character that is no part of a number, not {text!r}.")
    return text


Hexadecimal: TypeAlias = Annotated[str, AfterValidator(_hexadecimal)]
Characters: TypeAlias = Annotated[str, AfterValidator(_bytes)]
FieldName: TypeAlias = Annotated[
    Annotated[int, Field(ge=1)] | Annotated[str, Field(min_length=1)],
    _expecting("a field's number, from 1, or its label"),
]
Rate: TypeAlias = Annotated[
    Annotated[float, Field(gt=0, le=1e8)] | Literal["auto"], _expecting('samples a second, or "auto"')
]


class PortKeys(Settings):
    """A port, and the settings of its line."""

    port: str = Field(min_length=1)
    baud: int = Field(default=115200, gt=0, lt=2**31)
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd", "mark", "space"] = "none"
    stop_bits: Literal[1, 2] = 1
    dtr: bool = True
    rts: bool = True
    boot_s: float | None = Field(default=None, ge=0, le=60)

    @property
    def bits_per_byte(self) -> int:
        return 1 + self.data_bits + (self.parity != "none") + self.stop_bits

    @model_validator(mode="after")
    def _carries_the_format(self) -> Self:
        if self.data_bits == 7 and getattr(self, "format", "text") != "text":
            raise ValueError('data_bits = 7 carries only format = "text". Change one of them.')
        return self


class FrameKeys(Settings):
    """How binary numbers and their frames look."""

    sample_type: SampleType | None = None
    byte_order: Literal["little", "big"] = "little"
    sync: Hexadecimal = "AA BB"
    size_bytes: Literal[0, 1, 2] = 1
    counter_bytes: Literal[0, 1, 2, 4] = 2
    checksum: Literal["crc16", "sum", "none"] = "crc16"
    trailer: Hexadecimal | None = None

    def _check_keys(self, chosen: str, own_keys: dict[str, tuple[str, ...]]) -> None:
        """Refuse a key that belongs to other formats only, since it would be ignored."""
        own = own_keys.get(chosen, ())
        for key in sorted(self.model_fields_set.difference(own)):
            if formats := [f'"{name}"' for name, keys in own_keys.items() if key in keys]:
                raise ValueError(
                    f'{key} goes with format = {" or ".join(formats)}, not "{chosen}". Change one of them.'
                )
        for key, meaning in [("sample_type", 'such as "int16"'), ("fields", "the values in one sample")]:
            if key in own and getattr(self, key) is None:
                raise ValueError(f'format = "{chosen}" needs the key {key} ({meaning}). Add it.')


class StreamKeys(FrameKeys):
    """How samples look in a stream of bytes, whatever carries it."""

    format: Literal["text", "binary", "frames", "di-1100", "di-1110", "di-2108"] = "text"
    rate_hz: Rate
    fields: int | None = Field(None, ge=1, le=256)
    samples_per_frame: int = Field(1, ge=1, le=4096)
    counter: FieldName | None = None
    timestamp: FieldName | None = None
    timestamp_unit: Literal["s", "ms", "us"] | None = None
    wrap: int | None = Field(None, ge=2, le=2**64)
    timeout_s: float = Field(10.0, gt=0)
    terminator: Annotated[Characters, Field(max_length=1), AfterValidator(_ends_text)] = ""
    hexadecimal: Annotated[tuple[Annotated[int, Field(ge=1)], ...], as_list] = ()
    decimal_comma: bool = False
    monitor_prefix: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own_keys = {
            "text": (*_CLOCK_KEYS, *_COMMAND_KEYS, *_DIALECT_KEYS),
            "binary": (*_CLOCK_KEYS, *_COMMAND_KEYS, *_NUMBER_KEYS, "fields"),
            "frames": (*_CLOCK_KEYS, *_COMMAND_KEYS, *_FRAME_KEYS, "fields", "samples_per_frame"),
        }
        self._check_keys(self.format, own_keys)
        if self.counter is not None and self.timestamp is not None:
            raise ValueError("give counter or timestamp, not both. A counter is the surer of the two.")
        if (self.timestamp is None) != (self.timestamp_unit is None):
            raise ValueError('timestamp and timestamp_unit ("s", "ms" or "us") go together. Give both.')
        if self.wrap is not None and self.clock_field is None:
            raise ValueError("wrap describes a counter or timestamp field. Name one, or remove wrap.")
        if self.size_bytes and "samples_per_frame" in self.model_fields_set:
            raise ValueError(
                "samples_per_frame is for frames with no size. Remove it, or set size_bytes = 0."
            )
        return self

    @property
    def clock_field(self) -> int | str | None:
        """The field that holds the device's counter or timestamp."""
        return self.timestamp if self.counter is None else self.counter

    @property
    def dialect(self) -> dict[str, Any]:
        """The attributes of the text's `Dialect` that the set-up settles."""
        given = {key: getattr(self, key) for key in self.model_fields_set.intersection(_DIALECT_KEYS)}
        if "hexadecimal" in given:
            given["hexadecimal"] = tuple(number - 1 for number in self.hexadecimal)
        return given

    @property
    def rate_is_ours(self) -> bool:
        """Whether rtkf sets the pace, and not the device."""
        return False

    @property
    def counts_samples(self) -> bool:
        """Whether the stream itself reveals lost samples."""
        return self.clock_field is not None or (self.format == "frames" and self.counter_bytes > 0)


class SourceSettings(PortKeys, StreamKeys):
    """The keys of a `[source]` with `driver = "serial"`."""

    reconnect_s: float = Field(30.0, ge=0)
    start_command: Characters = ""
    poll_command: Characters = ""
    stop_command: Characters = ""

    @model_validator(mode="after")
    def _rate_is_known(self) -> Self:
        if self.rate_hz == "auto" and self.rate_is_ours:
            raise ValueError("a DATAQ or a polled device is told its rate. Give rate_hz as a number.")
        return self

    @property
    def rate_is_ours(self) -> bool:
        return bool(self.poll_command) or self.format.startswith("di-")

    @property
    def patience_s(self) -> float:
        """How long to try to reopen the port. A closed pseudo-terminal's name goes to the next one opened."""
        return 0.0 if PSEUDO_TERMINAL.fullmatch(self.port) else self.reconnect_s


class CountKeys(Settings):
    """The keys that each `[[channel]]` gains, in the device's own numbers."""

    limits: tuple[float, float] | None = None
    wrap: int | None = Field(default=None, ge=4, le=2**53)
    missing: Annotated[tuple[float, ...], as_list] = ()

    @field_validator("limits")
    @classmethod
    def _rising(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] >= limits[1]:
            raise ValueError("give [lowest, highest], such as [0, 1023].")
        return limits


class OutputSettings(PortKeys, FrameKeys, LevelSettings):
    """The keys of an `[[output]]` with `driver = "serial"`."""

    format: Literal["text", "frames"] = "text"
    index: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_keys(self.format, {"text": ("index",), "frames": _FRAME_KEYS})
        return self
