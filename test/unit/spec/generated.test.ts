import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { generatedFiles } from '../../../scripts/generated-files.ts'
import { toFieldSchema } from '../../../src/spec/crd.ts'
import { jobSpecSchema } from '../../../src/spec/schema.ts'

it.each(Object.entries(await generatedFiles()))('%s is what `npm run generate` writes', (path, text) => {
  expect(readFileSync(path, 'utf8')).toBe(text)
})

it('describes every field', () => {
  const undescribed = ({ properties = {}, items }, path) => [
    ...(items ? undescribed(items, path) : []),
    ...Object.entries(properties).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]),
  ]
  expect(undescribed(toFieldSchema(jobSpecSchema), 'spec')).toEqual([])
})
