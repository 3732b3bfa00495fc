/** Paths from the workspace's root, which is the empty path. */

export const partsOf = (path: string) => path.split("/").filter((part) => part && part !== ".");

export const join = (...paths: string[]) => paths.flatMap(partsOf).join("/");

export const folderOf = (path: string) => partsOf(path).slice(0, -1).join("/");

/** The address of the screen that shows a file or a folder. */
export function addressOf(instanceName: string, path: string): string {
  const query = path && `?path=${encodeURIComponent(path).replaceAll("%2F", "/")}`;
  return `/fleet/${instanceName}/files${query}`;
}
