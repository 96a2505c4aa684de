// Indents JSON as text, so that numbers, repeated keys and faults stay exactly as the device wrote them.

const TOKEN = /"(?:[^"\\]|\\.)*"?|\{\s*\}|\[\s*\]|[{}[\],:]|[^"{}[\],:]+/gs;
const DEEPEST = 20;

/** Letters that were sent as `\u4e2d` are shown as letters. */
const readable = (text) =>
  text.replace(/\\(?:u([0-9a-f]{4})|.)/gi, (escape, code) => {
    const letter = code && String.fromCharCode(parseInt(code, 16));
    return letter > "\u00a0" && /[\p{L}\p{N}\p{P}\p{S}]/u.test(letter) ? letter : escape;
  });

export function indented(payload) {
  const start = payload.search(/[{[]/);
  if (start < 0 || payload.startsWith("<")) return payload;
  let depth = 0;
  const newLine = () => "\n" + "  ".repeat(Math.max(0, Math.min(depth, DEEPEST)));
  return payload.slice(0, start) + payload.slice(start).replace(TOKEN, (token) => {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (token === "{" || token === "[" || token === ",") return token + newLine();
    if (token === "}" || token === "]") return newLine() + token;
    if (token === ":") return ": ";
    // The log writes a line break as `\n`.
    return token.startsWith('"') ? readable(token) : token.replace(/\\[nrt]/g, "").trim();
  });
}
