// What PostgreSQL's own functions do with NULL, beyond what the catalog says.

const anyOf = (names: string): RegExp => new RegExp(`^(?:${names.trim().split(/\s+/).join('|')})$`);

/** Over a group of one row, these aggregates give NULL for NULL. */
export const PASSING_AGGREGATES = anyOf('sum avg min max bool_and bool_or every');

/** Over at least one row, these give NULL only if their first argument is NULL. */
export const SKIPPING_AGGREGATES = anyOf(`sum avg min max bool_and bool_or every string_agg bit_and bit_or bit_xor
  any_value range_agg first_value last_value`);

/** Over at least one row, these give a value even for NULLs. */
export const COLLECTING_AGGREGATES = anyOf('array_agg jsonb?_agg jsonb?_object_agg');

/** These give a value whatever their arguments are, and the aggregates among them even over no rows. */
export const NEVER_NULL = anyOf(`count regr_count row_number rank dense_rank percent_rank cume_dist ntile concat
  jsonb?_build_object jsonb?_build_array num_nulls num_nonnulls quote_nullable pg_typeof array_append array_prepend
  (?:int[48]|num|ts|tstz|date)range`);

/** These are not strict, but give a value if their first argument is one. */
export const NULL_BY_FIRST = anyOf(
  'format concat_ws array_to_string string_to_array array_cat array_remove array_replace',
);

/** These are strict, and may also give NULL for arguments that are not NULL. */
export const MAY_GIVE_NULL = anyOf(`array_length array_lower array_upper array_ndims array_dims regexp_match
  regexp_substr jsonb?_extract_path(?:_text)? jsonb?_(?:object_field|array_element)(?:_text)? jsonb_path_query_first
  jsonb_path_match to_reg\\w+ (?:obj|col|shobj)_description pg_get_\\w+ pg_\\w*size pg_last_\\w+ pg_stat_\\w+
  inet_(?:client|server)_\\w+ current_schema \\w+_if_assigned uuid_extract_\\w+ scale min_scale
  st_(?:[xyzm]|startpoint|endpoint|pointn|geometryn|azimuth)`);

/** These give text, and so no array. */
export const TEXT_FUNCTIONS = anyOf('lower upper btrim initcap');
