// The other end of the harness's `inChild`.
const [url, name] = process.argv.slice(2);
const module = await import(url);
console.log(JSON.stringify(await module[name]()));
