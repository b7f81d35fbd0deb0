// JSON is taken apart as text, since parsing it would round its numbers.

/** Whether the text is one JSON value. */
export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** What a valid JSON string stands for. */
export function unquote(json: string): string {
  return json.includes('\\') ? JSON.parse(json) : json.slice(1, -1);
}

/** The texts of a valid JSON array's items, or of a valid JSON object's keys and values in turn. */
export function jsonParts(json: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < json.length; at++) {
    switch (json[at]) {
      case '"':
        for (at++; json[at] !== '"'; at++) if (json[at] === '\\') at++;
        break;
      case '{':
      case '[':
        if (++depth === 1) start = at + 1;
        break;
      case '}':
      case ']':
        if (--depth === 0) parts.push(json.slice(start, at).trim());
        break;
      case ',':
      case ':':
        if (depth > 1) break;
        parts.push(json.slice(start, at).trim());
        start = at + 1;
    }
  }
  return parts[0] === '' ? [] : parts;
}
