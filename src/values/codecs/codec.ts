import type { Decoder, Encoder } from '../types.js';

/** Where a value is written to. */
export interface Destination {
  /** The type modifier of the column or its domain, or -1. */
  readonly typmod: number;
  /** Whether it is a query's parameter, whose type the server may only have guessed. */
  readonly parameter: boolean;
}

/** Reads and writes one type that is neither an array nor a domain. */
export interface Codec {
  readonly decoder: Decoder;
  readonly encoder: (destination: Destination) => Encoder;
}
