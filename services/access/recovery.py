"""Resets a user's password directly in the database, for an operator who is locked out."""

import secrets

from models import LoginAttempts, User
from services.access.accounts import Accounts
from services.access.guard import StreamGuard
from services.access.passwords import Passwords
from services.access.usernames import spellings_of, user_named
from services.common.concurrency import Supervisor
from services.common.errors import SetupError
from services.events.log import EventLog
from services.events.wakeups import Wakeups


async def recover_account(username: str, hash_mib: int) -> tuple[User, str]:
    user = await user_named(spellings_of(username))
    if user is None:
        admins = ", ".join(admin.username for admin in await User.filter(is_admin=True))
        raise SetupError(f"There is no user {username}. The administrators are: {admins}.")
    passwords, password = Passwords(hash_mib), secrets.token_urlsafe(15)
    # No wake-up is sent. Running servers find the change at their next poll.
    guard = StreamGuard(EventLog(Wakeups("memory://"), Supervisor()))
    await Accounts(passwords, guard).set_password(user, await passwords.hash(password), None)
    await LoginAttempts.all().delete()
    return user, password
