"""The limits that an operator can change. Each is the setting `ROOST_<NAME>`."""

from pydantic import BaseModel, Field


class Limits(BaseModel):
    max_request_bytes: int = Field(8 << 20, gt=0)  # a prompt of 1 MiB can grow sixfold in JSON
    max_queued_turns: int = Field(100, ge=0)
