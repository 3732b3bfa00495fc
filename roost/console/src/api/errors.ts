import { CombinedGraphQLErrors, ServerError } from "@apollo/client";

type FormattedError = { message: string; extensions?: Record<string, unknown> };

/** A failure of any kind, with the `extensions` that Roost gave it. */
export class ApiError extends Error {
  /** Roost's code, or `OFFLINE` if no answer came. */
  readonly code: string;
  readonly reason: string | undefined;
  readonly field: string | undefined;
  readonly extensions: Record<string, unknown>;

  constructor({ message, extensions = {} }: FormattedError) {
    super(message);
    const text = (value: unknown) => (typeof value === "string" ? value : undefined);
    this.code = text(extensions.code) ?? "BAD_USER_INPUT";
    this.reason = text(extensions.reason);
    this.field = text(extensions.field);
    this.extensions = extensions;
  }

  /** Whether the same request may work later. */
  get isTemporary(): boolean {
    return ["OFFLINE", "UNAVAILABLE", "RATE_LIMITED"].includes(this.code);
  }
}

/** An error in a form's field that the console finds by itself. */
export function badInput(field: string, message: string): ApiError {
  return new ApiError({ message, extensions: { field } });
}

export function offlineError(): ApiError {
  return new ApiError({ message: "Roost cannot be reached.", extensions: { code: "OFFLINE" } });
}

/** Reads an HTTP error, whose body is Roost's own unless a proxy has answered. */
export function httpError(status: number, body: string): ApiError {
  try {
    return new ApiError(JSON.parse(body).errors[0]);
  } catch {
    if (status === 0 || (status >= 502 && status <= 504)) return offlineError();
    return new ApiError({ message: `The server answered with HTTP status ${status}.` });
  }
}

export function asApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (CombinedGraphQLErrors.is(error) && error.errors[0]) return new ApiError(error.errors[0]);
  if (ServerError.is(error)) return httpError(error.statusCode, error.bodyText);
  const message = error instanceof Error ? error.message : String(error);
  return new ApiError({ message, extensions: { code: "INTERNAL" } });
}
