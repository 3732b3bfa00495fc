import { useState } from "react";
import { TextField } from "../../ui/Form";

/** 32 letters and digits, with none that look alike. */
const ALPHABET = "abcdefghijkmnpqrstuvwxyz23456789";

function randomPassword(): string {
  const group = () =>
    Array.from(
      crypto.getRandomValues(new Uint8Array(5)),
      (byte) => ALPHABET[byte % ALPHABET.length],
    ).join("");
  return [group(), group(), group(), group()].join("-");
}

/** A password for someone else. It starts out random, and is readable so that it can be passed on. */
export function PasswordField() {
  const [suggested] = useState(randomPassword);
  return (
    <TextField
      name="password"
      label="Password"
      className="control mono"
      hint="Copy it now and pass it on. They can change it under Settings."
      autoCapitalize="none"
      spellCheck={false}
      defaultValue={suggested}
      onFocus={({ target }) => target.select()}
      required
    />
  );
}
