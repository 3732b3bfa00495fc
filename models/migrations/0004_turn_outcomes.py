from tortoise import fields, migrations
from tortoise.indexes import Index
from tortoise.migrations import operations as ops

from models.agents import ToolSet
from models.chat import StopReason, TurnErrorCode, WorkStatus
from models.uploads import FileKind


class Migration(migrations.Migration):
    dependencies = [("roost", "0003_references")]

    initial = False

    operations = [
        ops.AddField(
            model_name="Agent",
            name="tool_set",
            field=fields.CharEnumField(
                default=ToolSet.FULL,
                description="FULL: full\nLEAN: lean",
                db_default="full",
                enum_type=ToolSet,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="ChannelDelivery",
            name="file_id",
            field=fields.CharField(null=True, max_length=40),
        ),
        ops.AlterField(
            model_name="ChildRun",
            name="status",
            field=fields.CharEnumField(
                default=WorkStatus.RUNNING,
                description="RUNNING: running\nCOMPLETED: completed\nFAILED: failed\nCANCELLED: cancelled",
                enum_type=WorkStatus,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="ChildRun",
            name="awaits_report",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="ChildRun",
            name="cancel_requested",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddIndex(
            model_name="ChildRun",
            index=Index(fields=["awaits_report", "instance_id"]),
        ),
        ops.AlterField(
            model_name="File",
            name="kind",
            field=fields.CharEnumField(
                description="IMAGE: image\nTEXT: text\nPDF: pdf\nOTHER: other",
                enum_type=FileKind,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="File",
            name="message_id",
            field=fields.CharField(null=True, db_index=True, max_length=40),
        ),
        ops.AddField(
            model_name="Message",
            name="is_withdrawn",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Turn",
            name="error_code",
            field=fields.CharEnumField(
                null=True,
                description="CONTEXT_OVERFLOW: context_overflow\nPROVIDER_REFUSED: provider_refused\nPROVIDER_RATE_LIMITED: provider_rate_limited\nPROVIDER_UNREACHABLE: provider_unreachable\nNO_ANSWER: no_answer\nAGENT_GONE: agent_gone\nAGENT_ERROR: agent_error\nNOT_RUN: not_run\nLIMIT: limit\nQUOTA: quota",
                enum_type=TurnErrorCode,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Turn",
            name="stop_reason",
            field=fields.CharEnumField(
                null=True,
                description="FINISHED: finished\nLENGTH: length\nSILENCE: silence\nYIELDED: yielded\nCANCELLED: cancelled\nERROR: error",
                enum_type=StopReason,
                max_length=32,
            ),
        ),
    ]
