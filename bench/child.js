// Prints as JSON what one export of one module gives. See inChild in harness.js.
const [url, name, given] = process.argv.slice(2);
const module = await import(url);
console.log(JSON.stringify(await module[name](...JSON.parse(given))));
