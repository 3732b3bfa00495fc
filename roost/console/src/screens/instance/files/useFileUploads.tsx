import { useEffect, useRef, useState } from "react";
import { read } from "../../../api/requests";
import { upload } from "../../../api/upload";
import { Button } from "../../../ui/Button";
import { Dialog } from "../../../ui/Dialog";
import { Checkbox } from "../../../ui/Form";
import { useUploads } from "../useUploads";
import { FILE_ENTRY } from "./entry";
import { join, partsOf } from "./paths";

type Choice = "replace" | "skip";
type Question = {
  name: string;
  hasMore: boolean;
  answer: (choice: Choice, isForAll: boolean) => void;
};

export type FileUploads = ReturnType<typeof useFileUploads>;

/** Uploads into a folder, and asks before it replaces a file. Render its other two parts. */
export function useFileUploads(instanceId: string) {
  const [progress, enqueue] = useUploads();
  const [question, setQuestion] = useState<Question>();

  // Uploads go on after the user has left the tab, where a question can no longer be answered.
  const isShown = useRef(false);
  const giveUp = useRef<() => void>(null);
  useEffect(() => {
    isShown.current = true;
    return () => {
      isShown.current = false;
      giveUp.current?.();
    };
  }, []);

  function add(folder: string, files: File[]) {
    let choiceForAll: Choice | undefined;
    const ask = (file: File) =>
      new Promise<Choice>((resolve, reject) => {
        giveUp.current = () => reject(new Error("The folder has a file of this name."));
        if (!isShown.current) return giveUp.current();
        function answer(choice: Choice, isForAll: boolean) {
          if (isForAll) choiceForAll = choice;
          setQuestion(undefined);
          resolve(choice);
        }
        setQuestion({ name: file.name, hasMore: file !== files.at(-1), answer });
      });
    enqueue(files, async (file, onProgress) => {
      const path = join(folder, file.name);
      const exists = (await read(FILE_ENTRY, { instanceId, path })).instanceFile;
      if (exists && (choiceForAll ?? (await ask(file))) === "skip") return;
      const url = `/instances/${instanceId}/files/${partsOf(path).map(encodeURIComponent).join("/")}`;
      await upload("PUT", url, file, onProgress);
    });
  }

  return { add, progress, dialog: question && <ReplaceDialog key={question.name} {...question} /> };
}

function ReplaceDialog({ name, hasMore, answer }: Question) {
  const [isForAll, setIsForAll] = useState(false);
  return (
    <Dialog title={`Replace ${name}?`} onClose={() => answer("skip", false)}>
      <div className="stack">
        <p>The folder has a file of this name, whose content would be lost.</p>
        {hasMore && (
          <Checkbox
            name="isForAll"
            label="Do the same for the other files"
            onChange={({ target }) => setIsForAll(target.checked)}
          />
        )}
        <div className="row form-actions">
          <Button variant="danger" onClick={() => answer("replace", isForAll)}>
            Replace
          </Button>
          <Button onClick={() => answer("skip", isForAll)}>Skip</Button>
        </div>
      </div>
    </Dialog>
  );
}
