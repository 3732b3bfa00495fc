import { Braces, Check, CircleUser, LogOut, Monitor, Moon, Sun } from "lucide-react";
import { signOuts } from "../api/connection";
import { graphql } from "../api/graphql";
import { mutate } from "../api/requests";
import { Menu, MenuItem } from "../ui/Menu";
import { useSignedIn } from "./viewer";

const LOGOUT = graphql(`mutation Logout { logout }`);
const SET_THEME = graphql(`
  mutation SetTheme($theme: Theme!) { updateProfile(input: { theme: $theme }) { id } }
`);
const THEMES = [
  { theme: "LIGHT", label: "Light", icon: Sun },
  { theme: "DARK", label: "Dark", icon: Moon },
  { theme: "SYSTEM", label: "Like the system", icon: Monitor },
] as const;

export async function signOut() {
  await mutate(LOGOUT, {}, { isFrequent: true });
  sessionStorage.clear(); // drafts
  signOuts.next();
}

export function UserMenu() {
  const { viewer } = useSignedIn();
  const trigger = (
    <>
      <CircleUser />
      <span className="truncate wide-only">{viewer.username}</span>
    </>
  );
  return (
    <Menu label={`Account of ${viewer.username}`} trigger={trigger}>
      {THEMES.map(({ theme, label, icon }) => (
        <MenuItem key={theme} icon={icon} onSelect={() => mutate(SET_THEME, { theme })}>
          {label}
          {theme === viewer.account?.preferences.theme && <Check role="img" aria-label="chosen" />}
        </MenuItem>
      ))}
      <hr />
      <a className="menu-item" href="/graphql" target="_blank" rel="noopener">
        <Braces />
        Explore the API in GraphiQL
      </a>
      <MenuItem icon={LogOut} onSelect={signOut}>
        Sign out
      </MenuItem>
    </Menu>
  );
}
