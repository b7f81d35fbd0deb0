/** The names in each `import { … } from 'source'` of a file's text, types included. */
export function namedImports(text: string, source: string): string[] {
  return [...text.matchAll(/^import (?:type )?\{([^}]*)\} from '([^']+)'/gm)]
    .flatMap(([, list = '', from]) => (from === source ? list.split(',') : []))
    .flatMap((specifier) => /(?:type )?(\w+)/.exec(specifier)?.[1] ?? []);
}
