import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const proseOf = (path: string): string => readFileSync(path, 'utf8').replace(/^ *```[\s\S]*?^ *```/gm, '');

function anchorsOf(path: string): string[] {
  const headings = proseOf(path).match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(page: string, link: string): boolean {
  const [file, anchor] = link.split('#');
  const target = file ? join(dirname(page), file) : page;
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

/** Each relative link in the Markdown of the package in `folder` must lead to a file or heading that was packed. */
export function checkLinks(folder: string): void {
  const pages = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter(
    (name) => name.endsWith('.md') && !name.startsWith('node_modules'),
  );
  assert.ok(pages.includes('docs/writing.md'), 'The manual was not packed.');
  const dead = pages.flatMap((name) => {
    const page = join(folder, name);
    const links = proseOf(page).match(/(?<=\]\()(?!https?:)[^)]+/g) ?? [];
    return links.filter((link) => !leadsSomewhere(page, link)).map((link) => `${name}: ${link}`);
  });
  assert.deepEqual(dead, []);
}
