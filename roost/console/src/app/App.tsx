import { useEffect, useState } from "react";
import { client } from "../api/client";
import { signOuts } from "../api/connection";
import { Toasts } from "../ui/Toasts";
import { SignIn, takeLinkCode } from "./SignIn";
import { Workspaces } from "./Workspaces";

const linkCode = takeLinkCode();

export function App() {
  // The cookie is HttpOnly, so the page assumes that it has one until a request is refused.
  const [signIn, setSignIn] = useState<{ code?: string } | null>(
    linkCode ? { code: linkCode } : null,
  );
  useEffect(() => {
    const subscription = signOuts.subscribe(() => setSignIn((current) => current ?? {}));
    return () => subscription.unsubscribe();
  }, []);

  async function enter() {
    await client.clearStore(); // some fields depend on who asks
    setSignIn(null);
  }

  return (
    <>
      {signIn ? <SignIn linkCode={signIn.code} onSignedIn={enter} /> : <Workspaces />}
      <Toasts />
    </>
  );
}
