import "./Attachments.css";
import { FileText, TriangleAlert } from "lucide-react";
import type { ChatMessageFragment } from "../../generated/graphql";
import { formatBytes } from "../../ui/format";

const SHOWN_IN_PLACE = /^image\/(png|jpeg|gif|webp|avif)$/;

/** A message's files, which Roost has stored and serves itself. */
export function Attachments({ files }: { files: ChatMessageFragment["attachments"] }) {
  if (!files.length) return null;
  return (
    <div className="attachments">
      {files.map(({ id, name, kind, mimeType, size, url }) =>
        kind === "IMAGE" && SHOWN_IN_PLACE.test(mimeType) ? (
          <a key={id} href={url} download title={name}>
            <img src={url} alt={name} loading="lazy" />
          </a>
        ) : (
          <a key={id} className="file-chip" href={url} download>
            <FileText />
            <bdi className="truncate">{name}</bdi>
            <span className="muted">{formatBytes(size)}</span>
          </a>
        ),
      )}
      {files.flatMap(({ id, name, warnings }) =>
        warnings.map((warning) => (
          <p key={id + warning} className="file-warning">
            <TriangleAlert />
            {name}: {warning}
          </p>
        )),
      )}
    </div>
  );
}
