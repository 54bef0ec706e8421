interface Jaas {
  /** The login module's simple name, so that a shaded package makes no difference. */
  module: string
  options: Map<string, string>
}

const MAX_LENGTH = 100_000
const FLAGS = ['required', 'requisite', 'sufficient', 'optional']
const ESCAPES: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' }

const SPACE = /(?:\s|\/\/[^\n]*|\/\*[^]*?\*\/)*/y
const NAME = /[\w$.-]+/y
/** Looser than Java, which takes only a word. A reference may hold any character but a brace. */
const BARE = /(?:\$\{[^{}]*\}|[^\s;"'])+/y
const QUOTED = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'/y

/** Its message says where the fault is, and quotes nothing. */
export class InvalidJaas extends Error {}

/** Reads `Module flag name=value ...;`. The semicolon may be missing, and a `KafkaClient { }` may be around it. */
export function parseJaas(text: string): Jaas {
  if (text.length > MAX_LENGTH) throw new InvalidJaas(`is longer than ${MAX_LENGTH} characters`)
  let at = 0
  const match = (pattern: RegExp) => {
    pattern.lastIndex = at
    const [found] = pattern.exec(text) ?? []
    at += found?.length ?? 0
    return found
  }
  const take = (pattern: RegExp) => (match(SPACE), match(pattern))
  const fail = (expected: string): never => {
    const hint = /[“”‘’]/.test(text) ? ' It has typographic quotes: use straight ones.' : ''
    throw new InvalidJaas(`is not JAAS: ${expected} is expected at character ${at + 1}.${hint}`)
  }

  const isInBlock = take(/\w+\s*\{/y) !== undefined
  const module = take(NAME) ?? fail('a login module')
  if (!FLAGS.includes(take(NAME)?.toLowerCase() ?? '')) fail('the flag "required"')
  const options = new Map<string, string>()
  for (let name = take(NAME); name !== undefined; name = take(NAME)) {
    if (!take(/=/y)) fail('"=" after the name of an option')
    const quoted = take(QUOTED)
    const value = quoted ? unescaped(quoted.slice(1, -1)) : /[“”‘’]/.test(text[at] ?? '') ? undefined : match(BARE)
    options.set(name, value ?? fail('a value in closed quotes'))
  }
  take(/;/y)
  if (isInBlock && !take(/\}\s*;?/y)) fail('"}"')
  if (take(/$/y) === undefined) fail('an option or the end, since there may be one login module only,')
  return { module: module.split('.').at(-1)!, options }
}

/** As Java's StreamTokenizer reads a quoted string. */
function unescaped(text: string): string {
  return text.replace(/\\([0-3][0-7]{2}|[0-7]{1,2}|.)/g, (_, escape: string) =>
    /[0-7]/.test(escape) ? String.fromCharCode(Number.parseInt(escape, 8)) : (ESCAPES[escape] ?? escape),
  )
}
