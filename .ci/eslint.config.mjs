import js from "@eslint/js";

// TypeScript knows a browser's names, and reports those that are undefined.
export default [js.configs.recommended, { languageOptions: { sourceType: "script" }, rules: { "no-undef": "off" } }];
