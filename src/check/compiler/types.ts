// The part of TypeScript's API that versions 5, 6 and 7 have in common.

/** A syntax node. It has only the members that its kind has in the compiler. */
export interface Node {
  readonly kind: number;
  readonly flags: number;
  readonly end: number;
  readonly parent: Node;
  readonly text: string;
  readonly name: Node;
  readonly expression: Node;
  readonly left: Node;
  readonly right: Node;
  readonly operatorToken: Node;
  readonly operator: number;
  readonly operand: Node;
  readonly condition: Node;
  readonly whenTrue: Node;
  readonly whenFalse: Node;
  readonly argumentExpression: Node;
  readonly tag: Node;
  readonly template: Node;
  readonly head: Node;
  readonly literal: Node;
  readonly thenStatement: Node;
  readonly caseBlock: Node;
  readonly token: number;
  readonly arguments: readonly Node[];
  readonly elements: readonly Node[];
  readonly properties: readonly Node[];
  readonly members: readonly Node[];
  readonly parameters: readonly Node[];
  readonly statements: readonly Node[];
  readonly clauses: readonly Node[];
  readonly templateSpans: readonly Node[];
  readonly types: readonly Node[];
  readonly elseStatement?: Node;
  readonly initializer?: Node;
  readonly propertyName?: Node;
  readonly body?: Node;
  readonly dotDotDotToken?: Node;
  readonly asteriskToken?: Node;
  readonly modifiers?: readonly Node[];
  readonly typeArguments?: readonly Node[];
  readonly typeParameters?: readonly Node[];
  readonly heritageClauses?: readonly Node[];
  getStart(): number;
  getSourceFile(): SourceFile;
  forEachChild(visit: (child: Node) => void): void;
}

export interface SourceFile extends Node {
  readonly fileName: string;
  readonly isDeclarationFile: boolean;
}

export interface TsSymbol {
  readonly name: string;
  readonly flags: number;
}

export interface TsType {
  readonly flags: number;
  /** Of a literal type. */
  readonly value?: unknown;
  getSymbol(): TsSymbol | undefined;
}

export interface Checker {
  getSymbolAtLocation(node: Node): TsSymbol | undefined;
  getShorthandAssignmentValueSymbol(node: Node): TsSymbol | undefined;
  getAliasedSymbol(symbol: TsSymbol): TsSymbol;
  getTypeAtLocation(node: Node): TsType;
  getTypeFromTypeNode(node: Node): TsType;
  getTypeOfSymbol(symbol: TsSymbol): TsType;
  getPropertiesOfType(type: TsType): readonly TsSymbol[];
  /** Version 7 has `valueType` in place of `type`. */
  getIndexInfosOfType(type: TsType): readonly { keyType: TsType; type?: TsType; valueType?: TsType }[];
  getSignaturesOfType(type: TsType, kind: number): readonly object[];
  getReturnTypeOfSignature(signature: object): TsType;
  getBaseConstraintOfType(type: TsType): TsType | undefined;
  getTypeArguments(type: TsType): readonly TsType[];
  isArrayType(type: TsType): boolean;
  isTupleType(type: TsType): boolean;
  isTypeAssignableTo(source: TsType, target: TsType): boolean;
  typeToString(type: TsType): string;
}

export interface CompilerOptions {
  readonly target?: number;
  readonly module?: number;
  readonly strict?: boolean;
  readonly strictNullChecks?: boolean;
  readonly useDefineForClassFields?: boolean;
  readonly experimentalDecorators?: boolean;
}

/** The numbers differ from one version to the next, and the names do not. */
export type Enums = Readonly<
  Record<'SyntaxKind' | 'NodeFlags' | 'TypeFlags' | 'SymbolFlags', Readonly<Record<string, number>>>
>;

/** One tsconfig, opened by one version of the compiler. */
export interface Adapter {
  readonly enums: Enums;
  readonly checker: Checker;
  readonly options: CompilerOptions;
  /** What is wrong with the tsconfig. */
  readonly errors: readonly { readonly code: number; readonly text: string }[];
  readonly references: readonly string[];
  readonly fileNames: readonly string[];
  sourceFile(fileName: string): SourceFile | undefined;
  declarationsOf(symbol: TsSymbol): readonly Node[];
  /** The members of a union or an intersection. */
  partsOf(type: TsType): readonly TsType[];
  close(): void;
}
