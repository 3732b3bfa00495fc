import { asApiError } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { mutate } from "../../../api/requests";

const WRITE = graphql(`
  mutation WriteTerminal($input: WriteTerminalInput!) { writeTerminal(input: $input) { id } }
`);
const RESIZE = graphql(`
  mutation ResizeTerminal($input: ResizeTerminalInput!) { resizeTerminal(input: $input) { id } }
`);

const BYTES_PER_WRITE = 64 * 1024;
const MAX_SIDE = 1000;
const RATE_LIMIT_PAUSE_MS = 1000;

/** Sends a terminal's keys and sizes one request at a time, so that they arrive in order. */
export class TerminalInput {
  private readonly id: string;
  private readonly onFailure: (error: Error) => void;
  /** One character for each byte. */
  private bytes = "";
  private size: { columns: number; rows: number } | undefined;
  private isSending = false;

  constructor(id: string, onFailure: (error: Error) => void) {
    this.id = id;
    this.onFailure = onFailure;
  }

  type(text: string) {
    this.typeBytes(
      Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(""),
    );
  }

  typeBytes(bytes: string) {
    this.bytes += bytes;
    void this.sendAll();
  }

  resize(columns: number, rows: number) {
    this.size = { columns: Math.min(columns, MAX_SIDE), rows: Math.min(rows, MAX_SIDE) };
    void this.sendAll();
  }

  private async sendAll() {
    if (this.isSending) return;
    this.isSending = true;
    while (this.size || this.bytes) await this.sendNext().catch((cause) => this.recover(cause));
    this.isSending = false;
  }

  private async sendNext() {
    const { id, size } = this;
    if (size) {
      await mutate(RESIZE, { input: { id, ...size } }, { isFrequent: true });
      if (this.size === size) this.size = undefined;
      return;
    }
    const part = this.bytes.slice(0, BYTES_PER_WRITE);
    await mutate(WRITE, { input: { id, data: btoa(part), isBase64: true } }, { isFrequent: true });
    this.bytes = this.bytes.slice(part.length);
  }

  /** Waits out a rate limit. Other failures drop what waits, since keys after a gap could do harm. */
  private async recover(cause: unknown) {
    const error = asApiError(cause);
    if (error.code === "RATE_LIMITED") {
      await new Promise((resume) => setTimeout(resume, RATE_LIMIT_PAUSE_MS));
      return;
    }
    if (this.bytes && error.reason !== "TERMINAL_CLOSED") {
      this.onFailure(new Error(`Some of what you typed may not have arrived. ${error.message}`));
    }
    this.bytes = "";
    this.size = undefined;
  }
}
