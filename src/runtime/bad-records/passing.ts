import { MillraceError } from '../../common/errors.ts'

const NETWORK_CODES =
  /^(ECONN(REFUSED|RESET|ABORTED)|ETIMEDOUT|EPIPE|EAI_AGAIN|ENOTFOUND|E(HOST|NET)UNREACH|UND_ERR_(SOCKET|\w+_TIMEOUT))$/
const MAX_CAUSES = 5

/** Whether what job code threw says nothing about the record: a network error, a timeout, or one marked `retriable`. */
export function isPassing(thrown: unknown, depth = 0): boolean {
  if (typeof thrown !== 'object' || thrown === null || depth === MAX_CAUSES) return false
  if (thrown instanceof MillraceError) return thrown.retriable
  const { code, name, retriable, cause } = thrown as Record<string, unknown>
  return (
    retriable === true || name === 'TimeoutError' || NETWORK_CODES.test(String(code)) || isPassing(cause, depth + 1)
  )
}
