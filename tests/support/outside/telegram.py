"""As much of the Bot API as a bot needs for direct messages."""

import asyncio
import time
from contextlib import suppress

from aiohttp import web

TOKEN = "123456:a-token-of-a-bot-for-the-tests"
BOT = {"id": 123456, "is_bot": True, "first_name": "Roost", "username": "roost_test_bot"}


def refusal(status, description):
    body = {"ok": False, "error_code": status, "description": description}
    return web.json_response(body, status=status)


class Telegram:
    def __init__(self):
        self.url = None
        self.updates, self.sent, self.documents = [], [], []
        self.confirmed = 0
        self._news = asyncio.Event()
        self.files = {}
        self.fails_once_on = None  # the first message that holds these words gets a 502
        self.routes = [
            web.route("*", "/bot{token}/{method}", self.call),
            web.get(f"/file/bot{TOKEN}/files/{{id}}", self.download),
        ]

    def file(self, content, **more):
        """Describe a file for a message. One without content is too large for a bot to get."""
        self.files[file_id := f"file-{len(self.files)}"] = content
        size = len(content) if content else 30 << 20
        return {"file_id": file_id, "file_unique_id": file_id, "file_size": size} | more

    async def download(self, request):
        return web.Response(body=self.files[request.match_info["id"]])

    def write(self, user_id, text=None, **more):
        number, user = len(self.updates) + 1, {"id": user_id, "first_name": "Someone"}
        message = {"message_id": number, "date": int(time.time())} | more
        message |= {"text": text} if text else {}
        message |= {"from": user | {"is_bot": False}, "chat": user | {"type": "private"}}
        self.updates.append({"update_id": number, "message": message})
        self._news.set()

    async def call(self, request):
        if request.match_info["token"] != TOKEN:
            return refusal(401, "Unauthorized")
        is_json = request.content_type == "application/json" and request.can_read_body
        given = await request.json() if is_json else dict(request.query)
        match request.match_info["method"]:
            case "getMe":
                result = BOT
            case "getWebhookInfo":
                result = {"url": "", "has_custom_certificate": False, "pending_update_count": 0}
            case "getUpdates":
                result = await self._poll(int(given.get("offset", 0)), int(given.get("timeout", 0)))
            case "getFile" if not self.files[given["file_id"]]:
                return refusal(400, "Bad Request: file is too big")
            case "getFile":
                result = {"file_id": given["file_id"], "file_path": f"files/{given['file_id']}"}
            case "sendMessage" if self.fails_once_on and self.fails_once_on in given["text"]:
                self.fails_once_on = None
                return refusal(502, "Bad Gateway")
            case "sendMessage":
                assert 0 < len(given["text"]) <= 4096
                self.sent.append((int(given["chat_id"]), given["text"]))
                chat = {"id": int(given["chat_id"]), "type": "private"}
                result = {"message_id": 1000 + len(self.sent), "date": 1, "chat": chat, "from": BOT}
            case "sendDocument":
                form = await request.post()
                document = form[form["document"].removeprefix("attach://")]
                self.documents.append((document.filename, document.file.read()))
                chat = {"id": int(form["chat_id"]), "type": "private"}
                result = {"message_id": 2000, "date": 1, "chat": chat, "from": BOT}
            case _:
                result = True
        return web.json_response({"ok": True, "result": result})

    async def _poll(self, offset, timeout):
        self.confirmed = max(self.confirmed, offset - 1)
        if not self.updates[self.confirmed :]:
            self._news.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), timeout)
        return self.updates[self.confirmed :]
