import { useEffect, useState } from "react";
import { client } from "../api/client";
import { signOuts, socketRefusals } from "../api/connection";
import { read } from "../api/requests";
import { reportFailure, Toasts } from "../ui/Toasts";
import { SignIn, takeLinkCode, WHO } from "./SignIn";
import { Workspaces } from "./Workspaces";

const linkCode = takeLinkCode();
// A link that is opened in this tab may change only the hash, which loads no page.
addEventListener("hashchange", () => location.hash.startsWith("#code=") && location.reload());

const SOCKET_REFUSED =
  "Roost refuses this page's WebSocket, so the page does not update. If Roost is behind a proxy, set `ROOST_PUBLIC_URL` to the address of this page's server.";

/** Asks over HTTP. If that is refused too, the sign-in has ended, and `signOuts` emits. */
function explainRefusal() {
  read(WHO, {}).then(
    () => reportFailure(SOCKET_REFUSED),
    () => {},
  );
}

export function App() {
  // The cookie is HttpOnly, so the page assumes that it has one until a request is refused.
  const [signIn, setSignIn] = useState<{ code?: string } | null>(
    linkCode ? { code: linkCode } : null,
  );
  useEffect(() => {
    const subscription = signOuts.subscribe(() => setSignIn((current) => current ?? {}));
    subscription.add(socketRefusals.subscribe(explainRefusal));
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
