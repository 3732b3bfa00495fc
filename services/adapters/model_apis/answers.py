"""Reads the usage, the end and any error out of a provider's answer, streamed or whole."""

from dataclasses import replace

from models import ModelApi
from services.adapters.model_apis.tokens import Tokens, tokens_for
from services.common.loose_json import Json

MAX_TOKENS = 10**9  # of one kind in one call


class AnswerReader:
    """Follows one answer. `read` takes each event of a stream, or a whole body."""

    def __init__(self) -> None:
        self.tokens = Tokens()  # as reported so far
        self.has_usage = False  # whether those are the provider's final counts
        self.is_complete = False  # whether the model has finished
        self.is_last_event = False  # whether a client may stop reading after the latest event
        self.error: str | None = None
        self.model = ""
        self.cost_usd: float | None = None  # if the provider states it
        self.output_bytes = 0

    def read(self, payload: Json) -> None:
        if error := payload.get("error"):
            self.error = error_message(Json({"error": error})) or "It gave no reason."
            self.is_last_event = True
        self._read(payload)

    def read_done(self) -> None:
        """Note the `[DONE]` with which some APIs end a stream."""
        self.is_complete = self.is_last_event = True

    def best_tokens(self, estimated_input: int) -> Tokens:
        """Return the reported counts, with estimates in place of those that never came."""
        tokens = self.tokens
        if not (tokens.input or tokens.cache_read or tokens.cache_write):
            tokens = replace(tokens, input=estimated_input)
        return replace(tokens, output=max(tokens.output, tokens_for(self.output_bytes)))

    def _read(self, payload: Json) -> None:
        raise NotImplementedError

    def _count_output(self, holder: Json, *names: str) -> None:
        self.output_bytes += sum(len(holder.text_at(name).encode()) for name in names)


class _Messages(AnswerReader):
    def __init__(self) -> None:
        super().__init__()
        self._usage: dict[str, object] = {}

    def _read(self, payload: Json) -> None:
        match payload.get("type"):
            case "content_block_delta":
                self._count_output(payload["delta"], "text", "thinking", "partial_json")
            case "message_start":
                self._read_message(payload["message"])
            case "message_delta" | "message":
                self._read_message(payload)
                self.has_usage, self.is_complete = bool(payload["usage"]), True
            case "message_stop":
                self.read_done()

    def _read_message(self, message: Json) -> None:
        """Merge the counts, which are cumulative. A later event leaves out or nulls the others."""
        self.model = message.text_at("model") or self.model
        given = message["usage"]
        self._usage |= {name: given.get(name) for name in given.names() if given.get(name)}
        usage = Json(self._usage)
        # Server-side compaction is billed as steps of its own, which the outer counts leave out.
        steps = [usage, *(s for s in usage["iterations"] if s.get("type") == "compaction")]

        def summed(name: str) -> int:
            return min(sum(_count(step[name]) for step in steps), MAX_TOKENS)

        self.tokens = Tokens(
            summed("input_tokens"),
            summed("output_tokens"),
            summed("cache_read_input_tokens"),
            summed("cache_creation_input_tokens"),
            _count(usage["output_tokens_details"]["thinking_tokens"]),
            _count(usage["cache_creation"]["ephemeral_1h_input_tokens"]),
            _count(usage["server_tool_use"]["web_search_requests"]),
        )


class _OpenAi(AnswerReader):
    def _read_usage(self, usage: Json, input_name: str, output_name: str) -> None:
        """Split up the input, whose count includes the cached tokens."""
        details = usage[f"{input_name}_details"]
        given, output = _count(usage[input_name]), _count(usage[output_name])
        read = _count(details["cached_tokens"] or usage["prompt_cache_hit_tokens"])
        written = _count(details["cache_write_tokens"])
        reasoning = _count(usage[f"{output_name}_details"]["reasoning_tokens"])
        # Some providers leave reasoning out of the output, and have it only in the total.
        output = max(output, _count(usage["total_tokens"]) - given) if given else output
        given = given or (0 if output else _count(usage["total_tokens"]))
        self.tokens = Tokens(max(given - read - written, 0), output, read, written, reasoning)
        if usage["cost"].number() and not usage["is_byok"]:
            self.cost_usd = usage["cost"].number()


class _ChatCompletions(_OpenAi):
    def _read(self, payload: Json) -> None:
        self.model = self.model or payload.text_at("model")
        for choice in payload["choices"]:
            said = choice["delta"] or choice["message"]
            self._count_output(said, "content", "reasoning_content", "reasoning")
            for call in said["tool_calls"]:
                self._count_output(call["function"], "name", "arguments")
            self.is_complete |= bool(choice.get("finish_reason"))
        if usage := payload["usage"] or payload["x_groq"]["usage"]:
            self._read_usage(usage, "prompt_tokens", "completion_tokens")
            # Some providers give the counts so far with every chunk.
            self.has_usage = bool(self.tokens.total) and (
                self.is_complete or not payload["choices"]
            )


class _Responses(_OpenAi):
    def _read(self, payload: Json) -> None:
        kind = payload.text_at("type")
        if kind.endswith(".delta"):
            self._count_output(payload, "delta")
        elif kind == "error":
            self.error, self.is_last_event = error_message(payload) or "It gave no reason.", True
        elif kind in ("response.completed", "response.incomplete", "response.failed", ""):
            response = payload["response"] if kind else payload
            self.model = response.text_at("model")
            self.error = self.error or error_message(response) or None
            self._read_usage(response["usage"], "input_tokens", "output_tokens")
            searches = sum(item.get("type") == "web_search_call" for item in response["output"])
            self.tokens = replace(self.tokens, web_searches=searches)
            self.has_usage = bool(self.tokens.total)
            self.read_done()


class _Gemini(AnswerReader):
    def _read(self, payload: Json) -> None:
        for chunk in payload:  # a stream that is sent as one array
            self._read_chunk(chunk)
        self._read_chunk(payload)

    def _read_chunk(self, chunk: Json) -> None:
        self.model = self.model or chunk.text_at("modelVersion")
        for candidate in chunk["candidates"]:
            for part in candidate["content"]["parts"]:
                self._count_output(part, "text")
                self.output_bytes += len(str(part.get("functionCall") or ""))
            self.is_complete |= bool(candidate.get("finishReason"))
        self.is_complete |= bool(chunk["promptFeedback"]["blockReason"])
        if usage := chunk["usageMetadata"]:
            read, reasoning = (
                _count(usage[name]) for name in ("cachedContentTokenCount", "thoughtsTokenCount")
            )
            given = _count(usage["promptTokenCount"]) + _count(usage["toolUsePromptTokenCount"])
            output = _count(usage["candidatesTokenCount"]) + reasoning
            is_new_cache = chunk.text_at("name").startswith("cachedContents/")
            written = _count(usage["totalTokenCount"]) if is_new_cache else 0
            self.tokens = Tokens(max(given - read, 0), output, read, written, reasoning)
            self.has_usage = bool(self.tokens.total) and (
                self.is_complete or not chunk["candidates"]
            )


def reader_for(api: ModelApi) -> AnswerReader:
    return {
        ModelApi.ANTHROPIC_MESSAGES: _Messages,
        ModelApi.OPENAI_CHAT_COMPLETIONS: _ChatCompletions,
        ModelApi.OPENAI_RESPONSES: _Responses,
        ModelApi.GEMINI: _Gemini,
    }[api]()


def error_message(body: Json) -> str:
    body = next(iter(body), body)  # Gemini may wrap it in an array
    error = body["error"]
    return (
        error["message"].text() or error.text() or body["message"].text() or body["detail"].text()
    )


def _count(value: Json) -> int:
    return min(value.count(), MAX_TOKENS)
