"""As much of the Bot API as a bot needs for direct messages."""

import asyncio
import time
from contextlib import suppress

from aiohttp import web

TOKEN = "123456:a-token-of-a-bot-for-the-tests"
BOT = {"id": 123456, "is_bot": True, "first_name": "Roost", "username": "roost_test_bot"}


class Telegram:
    def __init__(self):
        self.url = None
        self.updates, self.sent, self.documents = [], [], []
        self.confirmed = 0
        self._news = asyncio.Event()
        self.routes = [web.route("*", "/bot{token}/{method}", self.call)]

    def write(self, user_id, text):
        number, user = len(self.updates) + 1, {"id": user_id, "first_name": "Someone"}
        message = {"message_id": number, "date": int(time.time()), "text": text}
        message |= {"from": user | {"is_bot": False}, "chat": user | {"type": "private"}}
        self.updates.append({"update_id": number, "message": message})
        self._news.set()

    async def call(self, request):
        if request.match_info["token"] != TOKEN:
            refusal = {"ok": False, "error_code": 401, "description": "Unauthorized"}
            return web.json_response(refusal, status=401)
        is_json = request.content_type == "application/json" and request.can_read_body
        given = await request.json() if is_json else dict(request.query)
        match request.match_info["method"]:
            case "getMe":
                result = BOT
            case "getWebhookInfo":
                result = {"url": "", "has_custom_certificate": False, "pending_update_count": 0}
            case "getUpdates":
                result = await self._poll(int(given.get("offset", 0)), int(given.get("timeout", 0)))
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
