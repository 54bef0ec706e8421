const MAX_LENGTH = 2000
/** "… failed at job.ts:3, on key …: ", as a step's failure begins. A key's text has its strings in quotes. */
const KEY = /, on key (?:(?:"(?:[^"\\]|\\.)*"|[^"])*?: |[^]*)/
const HEADLINE = /^.*? (?:failed|cannot be decoded)\b.*?: /

/**
 * The dashboard has no login, so an error about a record loses its key and all from its first double quote on, which is
 * how JSON.parse and databases repeat a value. The logs and the job's status keep the whole message.
 */
export function withoutRecordContent(message: string): string {
  const text = message.slice(0, MAX_LENGTH).replace(KEY, ', on a key: ')
  const [headline] = HEADLINE.exec(text) ?? []
  if (headline === undefined) return text
  const detail = text
    .slice(headline.length)
    .replace(/Unexpected token '[^]*is not valid JSON/, 'the text is not valid JSON')
    // A message that was cut short may lack the closing quote.
    .replace(/"[^]*/, '"…"')
  return headline + detail
}
