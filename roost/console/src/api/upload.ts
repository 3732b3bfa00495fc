import { httpError, offlineError } from "./errors";

const SILENCE_MS = 120_000;

/** Sends a body to one of the file routes, and returns its answer. `fetch` reports no progress. */
export function upload<Answer>(
  method: "POST" | "PUT",
  url: string,
  body: Blob | FormData,
  onProgress: (fraction: number) => void,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    let deadline = setTimeout(() => request.abort(), SILENCE_MS);
    request.upload.onprogress = ({ loaded, total }) => {
      clearTimeout(deadline);
      deadline = setTimeout(() => request.abort(), SILENCE_MS);
      onProgress(total ? loaded / total : 1);
    };
    request.onloadend = () => {
      clearTimeout(deadline);
      // A 422 lists each file with the reason for which it was refused.
      const isAnswer = (request.status >= 200 && request.status < 300) || request.status === 422;
      if (!isAnswer) return reject(httpError(request.status, request.responseText));
      try {
        resolve(JSON.parse(request.responseText || "null"));
      } catch {
        reject(offlineError());
      }
    };
    request.open(method, url);
    request.send(body);
  });
}
