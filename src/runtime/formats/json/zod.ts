/** The part of zod 4's definitions that is read here. Schemas of other libraries have an empty one. */
export interface Definition {
  type?: string
  coerce?: boolean
  checks?: unknown[]
  shape?: Record<string, unknown>
  catchall?: unknown
  entries?: Record<string, unknown>
  getter?: () => unknown
  innerType?: unknown
  in?: unknown
  left?: unknown
  right?: unknown
  options?: unknown[]
  element?: unknown
  items?: unknown[]
  rest?: unknown
  valueType?: unknown
}

/** A lazy schema may make new ones without end. */
const MAX_DEFINITIONS = 5000

const NOT_ZOD: Definition = {}
const lazyResults = new WeakMap<Definition, unknown>()

export const definitionOf = (schema: unknown) =>
  (schema as { _zod?: { def?: Definition } } | undefined)?._zod?.def ?? NOT_ZOD

/** What a schema expects at one place in a value: every alternative, without wrappers such as `optional`. */
export class Expected {
  readonly #definitions: Definition[]
  /**
   * The instances made for one schema. Places that expect the same share one, or a recursive schema would need endless
   * ones.
   */
  readonly #family: Expected[]
  readonly #fields = new Map<string | number, Expected>()
  #others: Expected | undefined

  /** Without a schema, or with one that is not zod's, anything is expected. */
  static of(schema: unknown): Expected {
    return new Expected(alternativesOf([definitionOf(schema)]), [])
  }

  private constructor(definitions: Definition[], family: Expected[]) {
    this.#definitions = definitions
    this.#family = family
    family.push(this)
  }

  /** The schema drops or refuses whatever is here. */
  get isNothing(): boolean {
    return this.#definitions.length === 0
  }

  get isUnknown(): boolean {
    return this.#definitions.some(isOpen)
  }

  allows(test: (definition: Definition) => boolean): boolean {
    return this.#definitions.some(test)
  }

  /** Here, or at any depth below. */
  holds(test: (definition: Definition) => boolean): boolean {
    return [...reachable(this.#definitions, (definition) => [...wrappedBy(definition), ...heldBy(definition)])].some(
      test,
    )
  }

  /** Whether the schema itself spells this key or index. Any other key is a record's content. */
  declares(step: string | number): boolean {
    return this.#definitions.some(({ shape = {}, items = [] }) =>
      typeof step === 'number' ? step < items.length : Object.hasOwn(shape, step),
    )
  }

  at(step: string | number): Expected {
    if (!this.declares(step)) return (this.#others ??= this.#below(step))
    const field = this.#fields.get(step) ?? this.#below(step)
    this.#fields.set(step, field)
    return field
  }

  #below(step: string | number): Expected {
    const wanted = alternativesOf(this.#definitions.flatMap((definition) => heldAt(definition, step)))
    const isSame = (other: Expected) =>
      other.#definitions.length === wanted.length && other.#definitions.every((each, index) => each === wanted[index])
    return this.#family.find(isSame) ?? new Expected(wanted, this.#family)
  }
}

const isOpen = ({ type = 'any' }: Definition) => ['any', 'unknown', 'custom', 'transform'].includes(type)
const present = (...schemas: unknown[]) =>
  schemas.filter((schema) => schema !== undefined && schema !== null).map(definitionOf)

function alternativesOf(definitions: Definition[]): Definition[] {
  return [...reachable(definitions, wrappedBy)].filter((definition) => wrappedBy(definition).length === 0)
}

function wrappedBy(definition: Definition): Definition[] {
  const { innerType, in: input, left, right, options = [], getter } = definition
  // The function of a lazy schema usually makes a new one each time.
  if (getter && !lazyResults.has(definition)) lazyResults.set(definition, getter())
  return present(innerType, input, left, right, ...options, lazyResults.get(definition))
}

function heldBy({ shape = {}, catchall, element, items = [], rest, valueType }: Definition): Definition[] {
  return present(...Object.values(shape), catchall, element, ...items, rest, valueType)
}

function heldAt(definition: Definition, step: string | number): Definition[] {
  const { shape = {}, catchall, element, items = [], rest, valueType } = definition
  if (isOpen(definition)) return [NOT_ZOD]
  if (typeof step === 'number' && step < items.length) return present(items[step])
  return Object.hasOwn(shape, step) ? present(shape[step]) : present(catchall, element, rest, valueType)
}

function reachable(first: readonly Definition[], next: (definition: Definition) => Definition[]): Set<Definition> {
  const found = new Set(first)
  for (const definition of found) if (found.size < MAX_DEFINITIONS) for (const each of next(definition)) found.add(each)
  return found
}
