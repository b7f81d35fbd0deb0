import type { TableInfo } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { snakeCase } from '../decorators/index.js';
import { baseType, isSpatialType, type PgAttribute, type PgType } from '../values/index.js';
import { enumNotes, isVisible, relationOfType, rowNotes } from './catalog-notes.js';
import { GEOMETRY_CLASSES, Identifiers } from './identifiers.js';
import { docComment, stringLiteral, unionType } from './source-text.js';
import { valueKind } from './value-kind.js';

/** A column of a table, or an attribute of a composite type, which has no constraints. */
type Attribute = PgAttribute & { readonly notNull?: boolean; readonly generatedSql?: string | undefined };

/** How one column is declared. */
interface FieldType {
  readonly annotation: string;
  readonly decorator?: 'Json' | 'Composite';
  /** The class of a row value. */
  readonly target?: string;
  readonly scanner?: string;
}

/** Builds one TypeScript module. Every declaration is written once, after those that it uses. */
export class ModuleWriter {
  readonly #session: Session;
  /** By OID. A column of a table's row type gets that table's class, if it is among these. */
  readonly #tables: ReadonlyMap<number, TableInfo>;
  readonly #identifiers = new Identifiers();
  readonly #classes = new Map<number, string>();
  readonly #enums = new Map<number, string>();
  readonly #imports = new Map(['pgstruct', 'pgstruct/postgis', 'wkx'].map((from) => [from, new Set<string>()]));
  readonly #declarations: string[][] = [];

  constructor(session: Session, tables: readonly TableInfo[]) {
    this.#session = session;
    this.#tables = new Map(tables.map((table) => [table.oid, table]));
  }

  /** The module's text, without a last line end. Call it once. */
  async write(): Promise<string> {
    for (const table of this.#tables.values()) await this.#classFor(table.oid, table.name, table.columns);
    const imports = [...this.#imports]
      .filter(([, names]) => names.size > 0)
      .map(([from, names]) => `import { ${[...names].sort().join(', ')} } from '${from}';`);
    return [imports, ...this.#declarations].map((lines) => lines.join('\n')).join('\n\n');
  }

  #use(from: string, name: string): string {
    this.#imports.get(from)?.add(name);
    return name;
  }

  async #classFor(relation: number, name: string, attributes: readonly Attribute[]): Promise<string> {
    const known = this.#classes.get(relation);
    if (known !== undefined) return known;
    const className = this.#identifiers.typeName(name, 'Row');
    this.#classes.set(relation, className);

    const table = this.#tables.get(relation);
    const notes = await rowNotes(this.#session, relation);
    const fields = new Identifiers();
    const body: string[] = [];
    for (const attribute of table?.columns ?? attributes) {
      const { comment, dimensions = 0 } = notes.columns.get(attribute.name) ?? {};
      const type = await this.#fieldType(attribute.type, attribute.typmod, dimensions);
      body.push(...docComment(comment), this.#field(fields.fieldName(attribute.name), attribute, type));
    }
    this.#declarations.push([
      ...docComment(notes.comment),
      ...(table ? [await this.#tableDecorator(table)] : []),
      `export class ${className} {`,
      ...body.map((line) => `  ${line}`),
      '}',
    ]);
    return className;
  }

  async #tableDecorator({ oid, name, schema }: TableInfo): Promise<string> {
    const bare = !name.includes('.') && (await isVisible(this.#session, oid));
    const options = bare ? '' : `, { schema: ${stringLiteral(schema)} }`;
    return `@${this.#use('pgstruct', 'Table')}(${stringLiteral(name)}${options})`;
  }

  #field(field: string, { name, notNull, generatedSql }: Attribute, type: FieldType): string {
    const renamed = snakeCase(field) !== name;
    const options = [
      ...(renamed && type.decorator ? [`name: ${stringLiteral(name)}`] : []),
      ...(type.scanner ? [`scanner: ${type.scanner}`] : []),
      ...(generatedSql === undefined ? [] : ['readOnly: true']),
    ];
    const args = [
      ...(renamed && !type.decorator ? [stringLiteral(name)] : []),
      ...(type.target ? [`() => ${type.target}`] : []),
      ...(options.length > 0 ? [`{ ${options.join(', ')} }`] : []),
    ];
    const decorator = type.decorator ?? (args.length > 0 && 'Column');
    const prefix = decorator ? `@${this.#use('pgstruct', decorator)}(${args.join(', ')}) ` : '';
    return `${prefix}${field}!: ${type.annotation}${notNull || type.annotation === 'unknown' ? '' : ' | null'};`;
  }

  async #fieldType(type: PgType, typmod: number, dimensions: number): Promise<FieldType> {
    if (type.kind === 'domain') return this.#fieldType(type.base, Math.max(typmod, type.typmod), dimensions);
    const base = baseType(type);
    if (base.kind === 'array') {
      const element = await this.#fieldType(base.element, typmod, 0);
      return { ...element, annotation: element.annotation + '[]'.repeat(Math.max(dimensions, 1)) };
    }
    if (base.kind === 'enum') return { annotation: await this.#enumFor(base) };
    if (base.kind === 'composite' && base.attributes.length > 0) {
      const target = await this.#classFor(await relationOfType(this.#session, base.oid), base.name, base.attributes);
      return { annotation: target, decorator: 'Composite', target };
    }
    // PostGIS keeps the geometry type in bits 2 to 7 of the modifier. wkx has no class for curves and surfaces.
    const geometry = isSpatialType(base) && GEOMETRY_CLASSES[typmod < 0 ? 0 : (typmod >> 2) & 0x3f];
    if (geometry) {
      const scanner = `${this.#use('pgstruct/postgis', 'ewkb')}(${geometry === 'Geometry' ? '' : geometry})`;
      return { annotation: this.#use('wkx', geometry), scanner };
    }
    const kind = valueKind(base);
    return kind === 'json' ? { annotation: 'unknown', decorator: 'Json' } : { annotation: kind };
  }

  async #enumFor({ oid, name }: PgType): Promise<string> {
    const known = this.#enums.get(oid);
    if (known !== undefined) return known;
    const typeName = this.#identifiers.typeName(name, 'Enum');
    this.#enums.set(oid, typeName);
    const { labels, comment } = await enumNotes(this.#session, oid);
    this.#declarations.push([...docComment(comment), ...unionType(typeName, labels)]);
    return typeName;
  }
}
