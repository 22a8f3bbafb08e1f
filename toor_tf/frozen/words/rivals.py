"""Everyday things, with which a text competes for an image.

A coyote fits "bobcat" far better than an empty frame does, and only the word "coyote" shows that it is none.
"""

_BY_KIND = (
    "dog, cat, horse, cow, sheep, goat, pig, donkey, camel, deer, elk, moose, antelope, bison, wild boar, "
    "fox, wolf, coyote, jackal, hyena, bear, lion, tiger, leopard, lynx, badger, otter, weasel, skunk, "
    "raccoon, opossum, armadillo, anteater, kangaroo, rabbit, squirrel, rat, beaver, porcupine, hedgehog, "
    "guinea pig, bat, monkey, elephant, zebra, giraffe, seal, whale",
    "songbird, crow, pigeon, chicken, turkey, pheasant, duck, gull, heron, owl, eagle, parrot, snake, "
    "lizard, turtle, frog, fish, shark, jellyfish, crab, shrimp, snail, worm, spider, beetle, butterfly, "
    "bee, fly, ant",
    "tree, bush, grass, leaf, flower, cactus, moss, mushroom, seed, coral, rock, sand, mud, snow, fire, "
    "cloud",
    "apple, pear, orange, lemon, banana, grape, berry, peach, melon, pineapple, mango, tomato, potato, "
    "onion, carrot, cabbage, pepper, cucumber, corn, nut, bread, cake, pizza, pasta, soup, salad, meat, "
    "cheese, egg, milk, yogurt, juice, coffee, wine",
    "t-shirt, shirt, blouse, sweater, jacket, coat, dress, skirt, trousers, shorts, underwear, sock, "
    "shoe, boot, hat, glove, scarf, bag, glasses, watch, ring",
    "person, child, face, hand, crowd",
    "car, truck, bus, tractor, motorcycle, bicycle, train, airplane, boat, traffic sign",
    "chair, table, sofa, bed, shelf, lamp, door, window, bottle, cup, plate, knife, box, book, toy, ball, "
    "phone, computer, camera, guitar, hammer, screw, pipe, cable, machine, circuit board",
    "forest, meadow, field, desert, mountain, beach, sea, lake, river, road, bridge, fence, wall, floor, "
    "house, factory, church, city, village, shop, kitchen, office",
    "document, map, chart, drawing, logo, x-ray, cell under a microscope, fabric, metal surface, crack, "
    "stain",
)
RIVALS = tuple(", ".join(_BY_KIND).split(", "))
