import { readFileSync } from 'node:fs'
import { parse } from 'yaml'

/** The YAML examples of a page in docs/, parsed. */
export function examplesIn(page) {
  return Array.from(readFileSync(`docs/${page}.md`, 'utf8').matchAll(/^```yaml\n([^]*?)^```/gm), ([, text]) =>
    parse(text),
  )
}
