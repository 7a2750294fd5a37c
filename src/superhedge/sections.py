"""A table of a case file, and the kinds of value that several tables have."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


def _ordered(ends: list[float]) -> list[float]:
    if len(ends) != 2:
        raise ValueError(f"must be [low, high], not {ends}")
    if ends[0] > ends[1]:
        raise ValueError(f"the range {ends} is reversed; write {ends[::-1]}")
    return ends


Range = Annotated[list[float], AfterValidator(_ordered)]
Amount = Annotated[float, Field(ge=1e-9, le=1e12)]
