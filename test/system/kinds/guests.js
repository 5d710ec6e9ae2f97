/** Version `n` of a script that keeps the ids which it is given. */
export const ledger = (n) => ({
  script: `export default class Ledger {
    ids = [];
    add(id) { return { place: this.ids.push(id), version: ${n} }; }
    all() { return this.ids; }
    version() { return ${n}; }
  }`,
});

export const script = (body) => ({ script: `export default class { ${body} }` });

/** A core module that counts in steps of `step`, at an address that depends on it. */
export function counter(step, { hooks = true } = {}) {
  const at = `(i32.const ${step * 8})`;
  const saveAndLoad = `(func (export "save_state") (result i32) (i32.load ${at}))
    (func (export "load_state") (param i32) (i32.store ${at} (local.get 0)))`;
  return Buffer.from(`(module (memory (export "memory") 1)
    (func (export "next") (result i32) (i32.store ${at} (i32.add (i32.load ${at}) (i32.const ${step}))) (i32.load ${at}))
    (func (export "set") (param i32) (i32.store ${at} (local.get 0)))
    ${hooks ? saveAndLoad : ''})`);
}
