import { readFileSync } from 'node:fs'
import { parse } from 'yaml'

/** The examples of a page in docs/ that are in one language. */
export function snippetsIn(page, language) {
  const fenced = new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')
  return Array.from(readFileSync(`docs/${page}.md`, 'utf8').matchAll(fenced), ([, text]) => text)
}

/** The YAML examples of a page, parsed. */
export const examplesIn = (page) => snippetsIn(page, 'yaml').map((text) => parse(text))
