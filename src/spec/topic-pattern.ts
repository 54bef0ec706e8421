import { createRequire } from 'node:module'
import { MillraceError, messageOf } from '../common/errors.ts'

/** A pattern's repetitions multiply when it is compiled; this is far above any that names topics. */
const MAX_INSTRUCTIONS = 20_000

/** Matches whole names, in time linear in the name whatever the pattern. */
export function compileTopicPattern(pattern: string): (topic: string) => boolean {
  // Loaded here, so that jobs without a pattern do not pay for it.
  const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof import('re2js')
  try {
    const compiled = RE2JS.compile(pattern)
    if (compiled.programSize() > MAX_INSTRUCTIONS) throw new Error('it repeats too much')
    return (topic) => compiled.matches(topic)
  } catch (cause) {
    const message = `is not a usable pattern: ${messageOf(cause)}. The syntax is RE2's, without lookahead or back-references.`
    throw new MillraceError('InvalidSpec', message, { cause })
  }
}
