import "./Warnings.css";
import { useSignedIn } from "../../../app/viewer";
import { ButtonLink } from "../../../ui/Button";
import { Notice } from "../../../ui/Notice";
import { IsolationAdvice } from "../IsolationAdvice";
import { Operations } from "../Operations";
import type { TabProps } from "../shown";

type WarningsProps = TabProps & { missingCredentials: string[]; isolationAdvice: string | null };

const list = new Intl.ListFormat("en");

/** What is wrong with an instance, or is being done to it. */
export function Warnings({ instance, missingCredentials, isolationAdvice }: WarningsProps) {
  const { workspace } = useSignedIn();
  const { name, status, statusReason, viewerPermissions } = instance;
  const { canManageCredentials } = workspace.viewerPermissions;
  const keys = list.format(missingCredentials.map((key) => `\`${key}\``));
  return (
    <div className="stack tight instance-warnings">
      {statusReason && (
        <Notice
          tone={status === "FAILED" ? "bad" : "info"}
          action={
            <ButtonLink small href={`/fleet/${name}/logs`}>
              See the log
            </ButtonLink>
          }
        >
          {statusReason}
        </Notice>
      )}
      {viewerPermissions.canManage && <Operations instance={instance} />}
      {keys && (
        <Notice
          tone="warning"
          action={
            canManageCredentials && (
              <ButtonLink small href={`/settings/credentials?instance=${instance.id}`}>
                Set credentials
              </ButtonLink>
            )
          }
        >
          {`It needs ${keys}, which ${missingCredentials.length > 1 ? "are" : "is"} not set.`}
        </Notice>
      )}
      {!viewerPermissions.canChat && (
        <Notice tone="warning">
          It takes no requests from your network address, so you can only look at it.
        </Notice>
      )}
      <IsolationAdvice instance={instance} advice={isolationAdvice} />
    </div>
  );
}
