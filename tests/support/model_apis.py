"""The wire formats of OpenAI's two APIs, Anthropic's and Gemini's.

Each class turns a request into the shape of Chat Completions, in which tests read it, and gives
the server-sent events of one answer.
"""

import json
import secrets
from dataclasses import dataclass

INPUT_TOKENS, OUTPUT_TOKENS = 100, 20  # for each call, unless its script has other `tokens`


@dataclass(frozen=True)
class Billed:
    input: int = INPUT_TOKENS
    output: int = OUTPUT_TOKENS
    cache_read: int = 0
    cache_write: int = 0  # for which only Anthropic charges apart
    reasoning: int = 0  # a part of `output`


def text_of(message):
    content = message.get("content") or ""
    return content if isinstance(content, str) else "".join(p.get("text", "") for p in content)


def _with_tools(body, messages):
    tools = [{"function": tool} for tool in body.get("tools", []) if "name" in tool]
    return {"model": body["model"], "messages": messages, "tools": tools}


def _named_event(name, **data):
    return f"event: {name}\ndata: {json.dumps({'type': name} | data)}\n\n"


class ChatCompletions:
    path = "/v1/chat/completions"
    key_header = "authorization"
    tokens = Billed()

    def __init__(self, body, stored):
        self.request = body

    def error(self, message, code):
        return {"error": {"message": message, "type": "invalid_request_error", "code": code}}

    def start(self):
        return []

    def think(self, text):
        return [self._chunk({"reasoning_content": text})]

    def say(self, text, is_final):
        return [self._chunk({"content": text})]

    def call(self, name, arguments):
        call = {"index": 0, "id": f"call{secrets.token_hex(6)}", "type": "function"}
        call["function"] = {"name": name, "arguments": json.dumps(arguments)}
        return [self._chunk({"tool_calls": [call]})]

    def finish(self, reason):
        """A stream has its usage only on request, in a chunk without choices."""
        last = {"choices": [], "usage": self.usage("prompt_tokens", "completion_tokens")}
        is_asked = self.request.get("stream_options", {}).get("include_usage")
        usage = [f"data: {json.dumps(last)}\n\n"] if is_asked else []
        return [self._chunk({}, reason), *usage, "data: [DONE]\n\n"]

    def usage(self, input_name, output_name):
        tokens = self.tokens
        given = tokens.input + tokens.cache_read
        return {
            input_name: given,
            f"{input_name}_details": {"cached_tokens": tokens.cache_read},
            output_name: tokens.output,
            f"{output_name}_details": {"reasoning_tokens": tokens.reasoning},
            "total_tokens": given + tokens.output,
        }

    def _chunk(self, delta, finish=None, **more):
        chunk = {"choices": [{"index": 0, "delta": delta, "finish_reason": finish}]} | more
        return f"data: {json.dumps(chunk)}\n\n"


class Responses(ChatCompletions):
    path = "/v1/responses"

    def __init__(self, body, stored):
        """`stored` has the input and output of earlier responses, which a request may refer to."""
        earlier = stored[body["previous_response_id"]] if "previous_response_id" in body else ()
        items = [item for part in (*earlier, body["input"]) for item in part]
        messages = []
        if body.get("instructions"):
            messages.append({"role": "system", "content": body["instructions"]})
        for item in items:
            if item.get("type") == "function_call":
                messages.append({"role": "assistant", "tool_calls": [item]})
            elif item.get("type") == "function_call_output":
                messages.append({"role": "tool", "content": item["output"]})
            elif "role" in item:
                messages.append({"role": item["role"], "content": item["content"]})
        self.request = _with_tools(body, messages)
        self.response = {"id": f"resp_{secrets.token_hex(8)}", "model": body["model"], "output": []}
        self.item, self.text = None, ""
        if body.get("store"):
            stored[self.response["id"]] = items, self.response["output"]

    def start(self):
        return [_named_event("response.created", response=self.response | {"status": "queued"})]

    def think(self, text):
        events = self._open("reasoning", "rs", summary=[])
        if events:
            part = {"type": "summary_text", "text": ""}
            events.append(self._event("reasoning_summary_part.added", summary_index=0, part=part))
        self.text += text
        return [*events, self._event("reasoning_summary_text.delta", summary_index=0, delta=text)]

    def say(self, text, is_final):
        phase = "final_answer" if is_final else "commentary"
        events = self._open("message", "msg", role="assistant", content=[], phase=phase)
        if events:
            part = {"type": "output_text", "text": "", "annotations": []}
            events.append(self._event("content_part.added", content_index=0, part=part))
        self.text += text
        return [*events, self._event("output_text.delta", content_index=0, delta=text)]

    def call(self, name, arguments):
        call_id = f"call_{secrets.token_hex(6)}"
        events = self._open("function_call", "fc", call_id=call_id, name=name, arguments="")
        self.text = json.dumps(arguments)
        return [*events, self._event("function_call_arguments.delta", delta=self.text)]

    def finish(self, reason):
        events = self._close()
        usage = self.usage("input_tokens", "output_tokens")
        response = self.response | {"status": "completed", "usage": usage}
        if cause := {"length": "max_output_tokens", "content_filter": reason}.get(reason):
            response |= {"status": "incomplete", "incomplete_details": {"reason": cause}}
        return [*events, _named_event(f"response.{response['status']}", response=response)]

    def _open(self, kind, prefix, **fields):
        if self.item and self.item["type"] == kind:
            return []
        events = self._close()
        self.item = {"type": kind, "id": f"{prefix}_{secrets.token_hex(8)}"} | fields
        return [*events, self._event("output_item.added", item=self.item)]

    def _close(self):
        if not self.item:
            return []
        whole = {
            "reasoning": {"summary": [{"type": "summary_text", "text": self.text}]},
            "message": {"content": [{"type": "output_text", "text": self.text, "annotations": []}]},
            "function_call": {"arguments": self.text},
        }
        item = self.item | whole[self.item["type"]] | {"status": "completed"}
        event = self._event("output_item.done", item=item)
        self.response["output"].append(item)
        self.item, self.text = None, ""
        return [event]

    def _event(self, name, **data):
        place = {"output_index": len(self.response["output"]), "item_id": self.item["id"]}
        return _named_event(f"response.{name}", **place, **data)


class Messages:
    path = "/v1/messages"
    key_header = "x-api-key"
    tokens = Billed()
    STOP_REASONS = {
        "stop": "end_turn",
        "tool_calls": "tool_use",
        "length": "max_tokens",
        "content_filter": "refusal",
    }

    def __init__(self, body, stored):
        messages = [{"role": "system", "content": body.get("system", "")}]
        for message in body["messages"]:
            content = message["content"]
            blocks = [{"type": "text", "text": content}] if isinstance(content, str) else content
            if message["role"] == "assistant":
                calls = [block for block in blocks if block["type"] == "tool_use"]
                messages.append(message | {"tool_calls": calls})
                continue
            for block in blocks:
                if block["type"] == "tool_result":
                    messages.append({"role": "tool", "content": block["content"]})
                elif block["type"] == "text":
                    messages.append({"role": message["role"], "content": block["text"]})
        self.request = _with_tools(body, messages)
        self.index, self.kind = -1, None

    def error(self, message, code):
        return {"type": "error", "error": {"type": "invalid_request_error", "message": message}}

    def start(self):
        message = {"id": f"msg_{secrets.token_hex(8)}", "type": "message", "role": "assistant"}
        message |= {"model": self.request["model"], "content": [], "stop_reason": None}
        message["usage"] = {
            "input_tokens": self.tokens.input,
            "cache_read_input_tokens": self.tokens.cache_read,
            "cache_creation_input_tokens": self.tokens.cache_write,
            "output_tokens": 1,
        }
        return [_named_event("message_start", message=message)]

    def think(self, text):
        return [*self._open("thinking", thinking=""), self._delta("thinking_delta", thinking=text)]

    def say(self, text, is_final):
        return [*self._open("text", text=""), self._delta("text_delta", text=text)]

    def call(self, name, arguments):
        events = self._open("tool_use", id=f"toolu_{secrets.token_hex(6)}", name=name, input={})
        return [*events, self._delta("input_json_delta", partial_json=json.dumps(arguments))]

    def finish(self, reason):
        delta = {"stop_reason": self.STOP_REASONS[reason], "stop_sequence": None}
        usage = {"output_tokens": self.tokens.output, "input_tokens": None}
        ending = _named_event("message_delta", delta=delta, usage=usage)
        return [*self._close(), ending, _named_event("message_stop")]

    def _open(self, kind, **fields):
        if kind == self.kind:
            return []
        events = self._close()
        self.index, self.kind = self.index + 1, kind
        block = {"type": kind} | fields
        return [*events, _named_event("content_block_start", index=self.index, content_block=block)]

    def _close(self):
        if self.kind is None:
            return []
        signed = [self._delta("signature_delta", signature="c2ln")] * (self.kind == "thinking")
        self.kind = None
        return [*signed, _named_event("content_block_stop", index=self.index)]

    def _delta(self, kind, **fields):
        return _named_event("content_block_delta", index=self.index, delta={"type": kind} | fields)


class Gemini:
    path = "/v1beta/models/{model}:streamGenerateContent"
    key_header = "x-goog-api-key"
    tokens = Billed()

    def __init__(self, body, stored):
        messages = [{"role": "system", "content": body.get("systemInstruction", {}).get("parts")}]
        for content in body["contents"]:
            parts = content["parts"]
            if content["role"] == "model":
                calls = [part for part in parts if "functionCall" in part]
                messages.append({"role": "assistant", "content": parts, "tool_calls": calls})
                continue
            for part in parts:
                if result := part.get("functionResponse"):
                    text = "".join(map(str, result["response"].values()))
                    messages.append({"role": "tool", "content": text})
                elif "text" in part:
                    messages.append({"role": "user", "content": part["text"]})
        tools = [each for tool in body.get("tools", []) for each in tool["functionDeclarations"]]
        self.request = _with_tools(body | {"tools": tools}, messages)

    def error(self, message, code):
        return {"error": {"message": message, "status": code or "INVALID_ARGUMENT"}}

    def start(self):
        return []

    def think(self, text):
        return [self._chunk({"text": text, "thought": True})]

    def say(self, text, is_final):
        return [self._chunk({"text": text})]

    def call(self, name, arguments):
        call = {"name": name, "args": arguments}
        return [self._chunk({"functionCall": call, "thoughtSignature": "c2lnbmVk"})]

    def finish(self, reason):
        tokens = self.tokens
        usage = {
            "cachedContentTokenCount": tokens.cache_read,
            "candidatesTokenCount": tokens.output - tokens.reasoning,
            "thoughtsTokenCount": tokens.reasoning,
            "totalTokenCount": tokens.input + tokens.cache_read + tokens.output,
        }
        cause = {"length": "MAX_TOKENS", "content_filter": "SAFETY"}.get(reason, "STOP")
        return [self._chunk({"text": ""}, usage, finishReason=cause)]

    def _chunk(self, part, usage=None, **more):
        """Every chunk has the prompt's count, and only the last one has the others."""
        usage = {"promptTokenCount": self.tokens.input + self.tokens.cache_read} | (usage or {})
        candidate = {"content": {"role": "model", "parts": [part]}} | more
        return f"data: {json.dumps({'candidates': [candidate], 'usageMetadata': usage})}\r\n\r\n"


APIS = (ChatCompletions, Responses, Messages, Gemini)
