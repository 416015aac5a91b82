"""Stand models: what is known of each channel, as `identify` writes it and set-ups repeat it."""

from rtkf._model.channel_model import ChannelModel, ModeTable, TimeConstants, joined
from rtkf._model.model_reading import filled_in, holds_a_model, model_in, read_model
from rtkf._model.whole_model import CalibrationTable, Model, StandTable

__all__ = [
    "CalibrationTable",
    "ChannelModel",
    "ModeTable",
    "Model",
    "StandTable",
    "TimeConstants",
    "filled_in",
    "holds_a_model",
    "joined",
    "model_in",
    "read_model",
]
