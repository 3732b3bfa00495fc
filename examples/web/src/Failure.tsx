export function Failure({ of, error }: { of: string; error: { message: string } | undefined }) {
  return error && <p className="FAILED" role="alert">{of}: {error.message}</p>;
}
