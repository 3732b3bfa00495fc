from tortoise import fields, migrations
from tortoise.migrations import operations as ops

from models.automation import DeliveryStatus


class DescribeField(ops.AlterField):
    """Records an enum's new value. The column is the same, so SQLite need not rebuild the table."""

    async def database_forward(self, *_args: object, **_options: object) -> None:
        pass

    async def database_backward(self, *_args: object, **_options: object) -> None:
        pass


class Migration(migrations.Migration):
    dependencies = [("roost", "0007_lifecycle")]

    initial = False

    operations = [
        DescribeField(
            model_name="WebhookDelivery",
            name="status",
            field=fields.CharEnumField(
                description="DELIVERED: delivered\nTEST_DELIVERED: test_delivered\nDUPLICATE: duplicate\nFILTERED: filtered\nHANDSHAKE: handshake\nREJECTED_DISABLED: rejected_disabled\nREJECTED_SIGNATURE: rejected_signature\nREJECTED_EMPTY: rejected_empty\nREJECTED_TOO_LARGE: rejected_too_large\nREJECTED_NO_TASK: rejected_no_task\nHELD: held\nDISCARDED: discarded",
                enum_type=DeliveryStatus,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="WebhookDelivery",
            name="held_bytes",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="WebhookDelivery",
            name="held_payload",
            field=fields.TextField(null=True, unique=False),
        ),
    ]
