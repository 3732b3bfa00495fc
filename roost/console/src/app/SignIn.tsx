import { useEffect, useEffectEvent, useState } from "react";
import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { mutate, read } from "../api/requests";
import { ButtonLink } from "../ui/Button";
import { Form, type FormValues, TextField } from "../ui/Form";
import { Notice } from "../ui/Notice";
import { Loading } from "../ui/States";
import { Solo } from "./Solo";

const SINGLE_SIGN_ON = graphql(`query SingleSignOn { singleSignOnUrl }`);
export const WHO = graphql(`query Who { viewer { id } }`);
const LOGIN = graphql(`mutation Login($input: LoginInput!) { login(input: $input) { expiresAt } }`);
const LOGIN_WITH_LINK = graphql(`
  mutation LoginWithLink($code: String!) { loginWithLink(code: $code) { expiresAt } }
`);
const SIGNING_IN = { isSigningIn: true };

/** Takes a one-time link's code out of the address, so that the history does not keep it. */
export function takeLinkCode(): string | null {
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  if (code) history.replaceState(null, "", location.pathname + location.search);
  return code;
}

type SignInProps = { linkCode: string | undefined; onSignedIn: () => Promise<void> };

export function SignIn({ linkCode, onSignedIn }: SignInProps) {
  const singleSignOn = useLiveQuery(SINGLE_SIGN_ON, {});
  const [linkFailure, setLinkFailure] = useState<string>();

  const redeem = useEffectEvent(async (code: string) => {
    try {
      await mutate(LOGIN_WITH_LINK, { code }, SIGNING_IN);
      await onSignedIn();
    } catch (error) {
      // A link that is opened a second time has often left its cookie already.
      await read(WHO, {}, SIGNING_IN).then(onSignedIn, () =>
        setLinkFailure((error as Error).message),
      );
    }
  });
  useEffect(() => {
    if (linkCode) void redeem(linkCode);
  }, [linkCode]);

  async function login(values: FormValues) {
    const input = { username: values.text("username"), password: values.text("password") };
    await mutate(LOGIN, { input }, SIGNING_IN);
    await read(WHO, {}, SIGNING_IN); // says why, if the cookie is not taken
    await onSignedIn();
  }

  if (linkCode && !linkFailure)
    return (
      <Solo title="Signing in">
        <Loading />
      </Solo>
    );
  const url = singleSignOn.data?.singleSignOnUrl;
  const back = new URLSearchParams({ returnTo: location.pathname + location.search });
  return (
    <Solo title="Sign in to Roost">
      {linkFailure && <Notice tone="warning">{linkFailure}</Notice>}
      {url && (
        <>
          <ButtonLink isOutside href={`${url}?${back}`}>
            Continue with single sign-on
          </ButtonLink>
          <p className="divider">or</p>
        </>
      )}
      {singleSignOn.error?.reason === "ISSUER_UNAVAILABLE" && (
        <Notice tone="warning">Single sign-on cannot be reached at the moment.</Notice>
      )}
      <Form submitLabel="Sign in" onSubmit={login}>
        <TextField
          name="username"
          label="Username"
          autoComplete="username"
          autoCapitalize="none"
          required
          autoFocus
        />
        <TextField
          name="password"
          label="Password"
          type="password"
          autoComplete="current-password"
          required
        />
      </Form>
      <p className="muted small">
        Is this a new server? Its greeting says where to find the password of <code>admin</code>.
      </p>
    </Solo>
  );
}
