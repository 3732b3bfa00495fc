/** The page's CSP nonce, for libraries that add a style element. */
export const nonce = document.querySelector("script")?.nonce ?? "";
