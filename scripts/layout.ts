/** The folders and files of src/, from the top. Each may import from itself and from those after it. */
const LAYERS = [
  'cli/',
  'testing/',
  'migrate/',
  'index.ts',
  'schema/',
  'copy/',
  'bulk/',
  'scan/',
  'wildcard/',
  'db/',
  'decorators/',
  'values/',
  'sql/',
  'errors.ts',
  'suggest.ts',
];

/** For each file, the files that it imports, types included. Paths are from src/. */
export type ImportGraph = ReadonlyMap<string, readonly string[]>;

/** A sentence for each file outside the layout, each import that points up it, and each cycle. */
export function layoutProblems(graph: ImportGraph): string[] {
  const layer = (file: string) => LAYERS.findIndex((prefix) => file.startsWith(prefix));
  const misplaced = [...graph].flatMap(([file, imports]) =>
    layer(file) < 0
      ? [`${file} is in no layer.`]
      : imports.filter((target) => layer(target) < layer(file)).map((target) => `${file} imports upwards: ${target}.`),
  );
  return [...misplaced, ...cycles(graph).map((cycle) => `Cycle: ${cycle.join(' -> ')}.`)];
}

function cycles(graph: ImportGraph): string[][] {
  const found: string[][] = [];
  const finished = new Set<string>();
  const visit = (file: string, trail: string[]): void => {
    if (finished.has(file)) return;
    if (trail.includes(file)) {
      found.push([...trail.slice(trail.indexOf(file)), file]);
      return;
    }
    for (const target of new Set(graph.get(file))) visit(target, [...trail, file]);
    finished.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}
