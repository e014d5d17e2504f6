import { createRequire } from "node:module";

// .ci/javascript installs the tools there.
const require = createRequire(new URL("../target/javascript-tools/", import.meta.url));

export default [
  require("@eslint/js").configs.recommended,
  {
    languageOptions: { globals: require("globals").browser },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" },
  },
  { files: [".ci/*"], languageOptions: { globals: require("globals").node } },
];
