import { unescape as percentDecode } from 'node:querystring';

// Up to the last `@`, because a password may hold anything that should have been percent-encoded.
const URL_CREDENTIALS = /([a-z][a-z0-9+.-]*:\/\/[^\s:/@]*|(?<![^\s"'=])[\w.-]+):(?!\/\/)(.*)@/gi;
const PASSWORD_SETTING = /(password\s*=\s*)('[^']*'|[^\s&"]+)/gi;

/** Shorter passwords are masked only within a URL: elsewhere, masking a common word would give it away. */
const SHORTEST_MASKED_ANYWHERE = 8;

/** Gives a function that masks the passwords of this run, wherever in the arguments and environment they were given. */
export function passwordMask(argv: readonly string[], env: NodeJS.ProcessEnv): (text: string) => string {
  const masks = new Map<string, string>();
  const maskAnywhere = (password: string): void => {
    if (password.length >= SHORTEST_MASKED_ANYWHERE && password !== 'postgres') masks.set(password, '***');
  };
  maskAnywhere(env.PGPASSWORD ?? '');
  for (const given of [...argv, env.DATABASE_URL ?? '']) {
    for (const [, , password = ''] of given.matchAll(URL_CREDENTIALS)) {
      masks.set(`:${password}@`, ':***@');
      maskAnywhere(password);
      maskAnywhere(percentDecode(password));
    }
    for (const [whole, name, password = ''] of given.matchAll(PASSWORD_SETTING)) {
      masks.set(whole, `${name}***`);
      maskAnywhere(percentDecode(password));
    }
  }
  const longestFirst = [...masks].sort(([a], [b]) => b.length - a.length);
  return (text) => longestFirst.reduce((masked, [secret, mask]) => masked.replaceAll(secret, () => mask), text);
}
