import { graphql } from "../../../api/graphql";
import { useStream } from "../../../api/streams";

graphql(`fragment FileEntry on InstanceFile { path name kind size modifiedAt url }`);

export const FILE_ENTRY = graphql(`
  query FileAtPath($instanceId: ID!, $path: String!) {
    instanceFile(instanceId: $instanceId, path: $path) { ...FileEntry }
  }
`);

export const WRITE_FILE = graphql(`
  mutation WriteFile($input: WriteInstanceFileInput!) { writeInstanceFile(input: $input) { path } }
`);

const CHANGES = graphql(`
  subscription FileChanges($instanceId: ID!, $path: String!) {
    item: instanceFileChanges(instanceId: $instanceId, path: $path) { path }
  }
`);

/** Calls `onChange` when a path of interest under a folder changes, and whenever watching begins. */
export function useFileChanges(
  instanceId: string,
  folder: string,
  isOfInterest: (path: string) => boolean,
  onChange: () => void,
) {
  return useStream(CHANGES, { instanceId, path: folder }, (changes) => {
    if (!changes.length || changes.some(({ path }) => isOfInterest(path))) onChange();
  });
}
