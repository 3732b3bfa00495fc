import { createContext, use } from "react";

/** How many things wait for the user, which a tab in the background shows in its title. */
export const TitleCount = createContext(0);

export function Title({ text }: { text: string }) {
  const count = use(TitleCount);
  return <title>{`${count ? `(${count}) ` : ""}${text} · Roost`}</title>;
}
