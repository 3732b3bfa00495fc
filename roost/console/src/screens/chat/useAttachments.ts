import { useState } from "react";
import { ApiError } from "../../api/errors";
import { upload } from "../../api/upload";

type UploadAnswer = {
  results: { file: { id: string } | null; error: { message: string } | null }[];
};

export type Attachment = {
  key: number;
  file: File;
  progress?: number;
  /** Where it is stored, once it is. A second try to send does not upload it again. */
  stored?: { sessionId: string; id: string };
};

let lastKey = 0;

/** The files that go with the next prompt. They are uploaded when it is sent. */
export function useAttachments() {
  const [attachments, setAttachments] = useState<Attachment[]>([]);

  function update(key: number, changes: Partial<Attachment>) {
    setAttachments((all) => all.map((each) => (each.key === key ? { ...each, ...changes } : each)));
  }

  async function store(sessionId: string, { key, file, stored }: Attachment): Promise<string> {
    if (stored?.sessionId === sessionId) return stored.id;
    const body = new FormData();
    body.append("file", file);
    try {
      const url = `/sessions/${encodeURIComponent(sessionId)}/files`;
      const { results } = await upload<UploadAnswer>("POST", url, body, (progress) =>
        update(key, { progress }),
      );
      const id = results[0]?.file?.id;
      if (!id) throw new ApiError({ message: `${file.name}: ${results[0]?.error?.message}` });
      update(key, { stored: { sessionId, id } });
      return id;
    } finally {
      update(key, { progress: undefined });
    }
  }

  return {
    attachments,
    add(files: File[]) {
      const added = files.map((file) => ({ key: ++lastKey, file }));
      setAttachments((all) => [...all, ...added]);
    },
    remove(removed: Attachment[]) {
      setAttachments((all) => all.filter(({ key }) => !removed.some((each) => each.key === key)));
    },
    /** Uploads the files in their order, and returns their ids. */
    async storeAll(sessionId: string): Promise<string[]> {
      const ids = [];
      for (const attachment of attachments) ids.push(await store(sessionId, attachment));
      return ids;
    },
  };
}

export type Attachments = ReturnType<typeof useAttachments>;
