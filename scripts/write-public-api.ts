import { writeFileSync } from 'node:fs';
import { LISTING, listPublicApi } from './public-api.js';

writeFileSync(LISTING, listPublicApi());
